"""The local solutions of a linear system y' = A(x, parameters) y at an end.

`asymptotic` gives a whole basis at any end, with logarithms and exponentials, for one value of the
parameters. At a regular singular end, `frobenius` gives single solutions quickly for many values.
Both expand the coefficients as transseries in the end's `Chart`, and both give a `LocalSolution`.
"""

from flintcore.analysis.ends.linear.asymptotic import Mode, combination, linear_modes, mode_scales

__all__ = ["Mode", "combination", "linear_modes", "mode_scales"]
