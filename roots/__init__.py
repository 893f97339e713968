"""Zeros: real-root isolation and refinement, the Krawczyk test, and following a root."""
