"""Step 2: the header is found, each column gets a role, and the table gets a kind."""
