"""Python functions on NumPy arrays as formulas, found by calling them with symbolic values."""
