"""The rules that the lists must obey. They read recorded facts, and never a probability."""
