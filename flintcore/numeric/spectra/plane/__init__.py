"""Linear problems in the complex plane: a matching determinant, and its zeros."""
