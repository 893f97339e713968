"""Text or a file to a checked problem, and the catalogue."""
