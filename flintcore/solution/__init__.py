"""A solution as piecewise series with tails, real or complex: its values, nodes and integrals."""
