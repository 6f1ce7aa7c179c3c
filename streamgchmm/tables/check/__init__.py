"""Step 4: the events of each file are counted, and what makes no sense is warned of."""
