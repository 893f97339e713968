"""Null vectors and determinants of polynomial matrices."""

from collections.abc import Sequence

from flint import fmpz, fmpz_mpoly, fmpz_poly

from flintcore.auxiliary.elimination import bareiss
from flintcore.auxiliary.elimination.bareiss import DependentRows

__all__ = ["DependentRows", "conditions", "null_vector", "null_vector_multivariate"]


def null_vector(rows: Sequence[Sequence[fmpz_poly]], *, method: str = "auto") -> list[fmpz_poly]:
    return bareiss.null_vector(rows) if rows else [fmpz_poly([1])]


def null_vector_multivariate(rows: Sequence[Sequence[fmpz_mpoly]]) -> list[fmpz_mpoly]:
    return bareiss.null_vector(rows)


def conditions(
    rows: Sequence[Sequence[fmpz_poly]],
    last_rows: Sequence[Sequence[fmpz_poly | int]],
    *,
    method: str = "auto",
) -> list[fmpz_poly]:
    vector = null_vector(rows)
    products = [
        sum((a * b for a, b in zip(vector, last, strict=True)), fmpz_poly([])) for last in last_rows
    ]
    content = fmpz(0)
    for product in products:
        content = content.gcd(product.content())
    if not content:
        return products
    if next(product for product in products if product).leading_coefficient() < 0:
        content = -content
    return [product // content for product in products]
