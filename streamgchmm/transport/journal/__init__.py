"""A site with no broker: its events, checkpoint and results, in one SQLite file."""
