"""Looks back on a whole history: the report of what was recorded, and who probably infected whom."""
