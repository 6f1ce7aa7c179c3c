"""People's files to events, in four steps: `open`, `recognise`, `read` and `check`.

`reader.py` takes a file through the first three. `values` reads single cells, for every step.
"""
