"""The asyncio loop, its settings, metrics and health checks."""
