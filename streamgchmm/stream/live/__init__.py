"""What is published between closes: the live plan, the charts and provisional risks.

Nothing here changes a community or its intake, so final records cannot depend on any of it.
"""
