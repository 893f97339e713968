"""A model as typed, to a plain real model that the solvers and the checker take.

Each step is an exact change of unknowns, a `Substitution`, such that a solution of the new model
gives one of the old. The checker trusts this package. docs/methods/rewriting.md says why.

    integrals   an integral in an equation becomes a parameter
    cores       at the edge of a dead core, a root of the function becomes the unknown
    fluxes      a delta function, or a bracket that jumps, is absorbed into a continuous flux
    jumps       a stated jump becomes a parameter
    algebraic   a function with no derivative is eliminated, or its equation is differentiated
    parts       complex unknowns become their real and imaginary parts
    arcs        switching points and unknown inner points are moved to known places

`rewritten` runs them in this order.
"""

EXTRAS = frozenset({"jumps", "switches", "algebraic", "nonlocal"})  # of a model, that are removed
