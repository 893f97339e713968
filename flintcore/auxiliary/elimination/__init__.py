"""Step 2: the condition and the G_ij as exact polynomials. docs/elimination.md has the proofs.

This file takes null vectors and determinants of polynomial matrices, by two routes with identical
results. `polynomials.py` applies them to the matrix of a problem.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flint import fmpz, fmpz_mpoly, fmpz_poly

from flintcore.auxiliary.elimination import bareiss
from flintcore.auxiliary.elimination.bareiss import DependentRows, primitive
from flintcore.auxiliary.elimination.reduction import ONE, Matrix, Reduced, dot, reduce
from flintcore.errors import InputError

# The modular route is imported where it is used: low orders do without it.
if TYPE_CHECKING:
    from flintcore.auxiliary.elimination.modular import ToeplitzForm

__all__ = ["DependentRows", "conditions", "null_vector", "null_vector_multivariate"]

# Bareiss is the faster route up to this many columns, once monomial pivots are gone.
_BAREISS_COLUMNS = 11


def null_vector(rows: Matrix, *, method: str = "auto") -> list[fmpz_poly]:
    """The primitive null vector of an (M - 1) x M matrix over Z[k] of full rank.

    >>> k = fmpz_poly([0, 1])
    >>> null_vector([[2 * k + 2, k * k - 1]])
    [x + (-1), (-2)]
    """
    reduced = reduce(rows)
    return _null_vector(reduced, _is_modular(reduced, method))


def null_vector_multivariate(rows: Sequence[Sequence[fmpz_mpoly]]) -> list[fmpz_mpoly]:
    """The primitive null vector over Z[k1, ..., kn], for M >= 2."""
    return primitive(bareiss.minors([primitive(row) for row in rows]))


def conditions(
    rows: Matrix,
    last_rows: Sequence[Sequence[fmpz_poly | int]],
    *,
    method: str = "auto",
    toeplitz: "ToeplitzForm | None" = None,
) -> list[fmpz_poly]:
    """The product of each last row with the primitive null vector, less their integer content.

    For one last row this is the determinant less the factor that the maximal minors share.
    The first polynomial that is not zero has a positive leading coefficient.
    `toeplitz` makes another form of the matrix and its one last row, if that would be quicker.
    """
    forms = [[ONE * entry for entry in row] for row in last_rows]
    reduced = reduce(rows)
    products = None
    if is_modular := _is_modular(reduced, method):
        from flintcore.auxiliary.elimination.modular import by_determinants

        products = by_determinants(reduced, forms, toeplitz)
    if products is None:
        vector = _null_vector(reduced, is_modular)
        products = [dot(form, vector) for form in forms]
    return _without_content(products)


def _is_modular(reduced: Reduced, method: str) -> bool:
    if method not in ("auto", "bareiss", "modular"):
        raise InputError(f"unknown elimination method {method!r}; use auto, bareiss or modular")
    if method == "auto":
        return len(reduced.rows) >= _BAREISS_COLUMNS
    return method == "modular" and bool(reduced.rows)


def _null_vector(reduced: Reduced, is_modular: bool) -> list[fmpz_poly]:
    if not reduced.rows:
        return primitive(reduced.lifted([ONE]))
    if is_modular:
        from flintcore.auxiliary.elimination import modular

        minors = modular.minors(reduced.rows)
    else:
        minors = bareiss.minors(reduced.rows)
    return primitive(reduced.lifted(primitive(minors)))


def _without_content(products: list[fmpz_poly]) -> list[fmpz_poly]:
    content = fmpz(0)
    for product in products:
        content = content.gcd(product.content())
    if not content:
        return products
    if next(product for product in products if product).leading_coefficient() < 0:
        content = -content
    return [product // content for product in products]
