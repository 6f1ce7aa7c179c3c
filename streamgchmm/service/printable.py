"""Users' text stays text in a log or on a terminal: it cannot move the cursor or add lines."""


def printable(text: str) -> str:
    """The text with control, direction-changing and other invisible characters as escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
