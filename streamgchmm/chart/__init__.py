"""What was recorded about each person, kept apart from what the model believes."""
