"""Taylor steps of a linear system y' = A(x, parameters) y along a path in the complex plane."""
