"""The review as people read it: one page, a spreadsheet, and the routes that serve them."""
