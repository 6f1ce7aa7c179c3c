"""What a single cell says: an answer, a number, a date, a result or a list of symptoms."""
