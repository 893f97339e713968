"""Confirms a candidate in floats, and adds digits to it."""
