"""Boundary value problems of ODEs on a half-line."""
