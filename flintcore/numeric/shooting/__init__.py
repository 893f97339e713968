"""Taylor multiple shooting with precision doubling."""
