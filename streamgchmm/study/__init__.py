"""Work on a finished history: fitting, scoring and reporting."""
