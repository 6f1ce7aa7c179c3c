"""Events, day closing, windows and checkpoints. Nothing here does I/O or reads a clock."""
