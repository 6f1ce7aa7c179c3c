"""Recording from a browser or a gateway: the forms, the write route, uploads and the log."""
