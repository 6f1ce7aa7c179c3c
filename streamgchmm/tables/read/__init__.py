"""Step 3: rows become events. There is a module for each kind of table."""
