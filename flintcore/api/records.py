"""Results as the JSON objects of cli/schema.json. Tables for people are made from them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flintcore.api.record_format import FORMAT, Record
from flintcore.errors import Divergent, FlintcoreError
from flintcore.numbers.complex_values import ComplexEnclosure, ComplexEstimate, Number
from flintcore.numbers.decimals import (
    Rounding,
    decimal_exponent,
    decimal_text,
    exact_text,
    round_significant,
    round_to_place,
)
from flintcore.numbers.values import Estimate
from flintcore.problem import Problem
from flintcore.support.runtime import report

if TYPE_CHECKING:
    from flintcore.api.expanding import Series
    from flintcore.api.verifying import Verified
    from flintcore.auxiliary.results.approximant import Approximant
    from flintcore.proof.check.record import Proof

SPECIAL_POINTS = ("fold", "branch_point")  # that the error of a sweep's row may have


def lines(objects: Iterable[Record]) -> bytes:
    import json

    return "".join(f"{json.dumps(record)}\n" for record in objects).encode()


def decimal(value: Fraction, digits: int, rounding: Rounding = "nearest") -> str:
    """The exact decimal if there is a finite one, and else a rounded one."""
    text = exact_text(value)
    return decimal_text(value, digits, rounding) if "/" in text else text


def number(value: Number) -> Record:
    if isinstance(value, ComplexEstimate | ComplexEnclosure):
        return {"real": number(value.real), "imag": number(value.imag)}
    if isinstance(value, Estimate):
        shown = Estimate.rounded(value.value, value.error, value.digits)
        return {"value": str(shown), "error": decimal_text(shown.error, 2, "up")}
    digits = value.digits
    short = round_significant(value.value, digits + 1)
    if short not in value and value.lower < value.upper:
        short = round_to_place(value.value, decimal_exponent(value.upper - value.lower))
    record = {
        "value": exact_text(short) if short in value else decimal(value.value, digits + 3),
        "lower": decimal(value.lower, digits + 3, "down"),
        "upper": decimal(value.upper, digits + 3, "up"),
    }
    return record | {"exact": str(value.lower)} if value.lower == value.upper else record


def numbers(values: Mapping[str, Number]) -> Record:
    return {name: number(value) for name, value in values.items()}


def problem(stated: Problem) -> Record:
    record: Record = {
        "name": stated.name,
        "variable": stated.variable,
        "constants": {name: str(value) for name, value in stated.constants.items()},
        "text": str(stated).split("\n"),
        "source": {
            "equations": list(stated.equations),
            "conditions": list(stated.conditions),
            "integrals": dict(stated.integrals),
        },
    }
    if (base := stated.about) is None:
        return record
    if base.solution is not None:
        return record | {"about": base.solution._record(())}
    near = base.near
    near = (
        {str(k): str(x) for k, x in near.items()}
        if isinstance(near, Mapping)
        else near and str(near)
    )
    return record | {"about": {"problem": problem(base.problem), "near": near, "nodes": base.nodes}}


def remarks(stated: Problem) -> Record:
    return {"warnings": list(stated.warnings), "notes": list(stated.notes)}


def reading(stated: Problem) -> Record:
    """The problem as it was understood, with its warnings and notes."""
    return {"problem": problem(stated)} | remarks(stated)


def opening(kind: str, stated: Problem) -> Record:
    return {"format": FORMAT, "kind": kind} | reading(stated)


def series(stated: Problem, expansions: Mapping[str, "Series"]) -> Record:
    return opening("series", stated) | {
        "start": str(next(iter(expansions.values())).start),
        "coefficients": {name: [str(c) for c in each] for name, each in expansions.items()},
        "exponents": {name: [str(e) for e in each.exponents] for name, each in expansions.items()},
        "series": {name: str(each) for name, each in expansions.items()},
    }


def approximant(result: "Approximant") -> Record:
    record = opening("approximant", result.problem) | {
        "digits": result.digits,
        "order": list(result.order),
        "weight": result.weight,
        "method": result.method,
        "caveat": result.caveat,
        "parameters": numbers(result.parameters),
        "chosen_by": result.chosen_by,
        "choice": result.choice_remark,
        "shared_digits": result.shared_digits,
        "doubtful": result.doubtful,
        "runners_up": [
            {
                "parameters": {name: decimal(x, 20) for name, x in other.parameters.items()},
                "shared_digits": other.shared_digits,
            }
            for other in result.runners_up
        ],
        "roots": [numbers(r) if isinstance(r, Mapping) else number(r) for r in result.roots],
        "complete": result.complete,
    }
    if result.polynomial is not None:
        record["polynomial"] = [str(coefficient) for coefficient in result.polynomial.coeffs()]
    if result.at is not None:
        record["given"] = {name: decimal(x, result.digits + 3) for name, x in result.at.items()}
        record["integrals"], record["parameters"] = record["parameters"], {}
    return record


def verified(result: "Verified") -> Record:
    """The record that `certify` gives, without the estimates."""
    named = list(result.problem.integrals)
    record = opening("proved", result.problem) | {
        "digits": result.digits,
        "nodes": result.nodes,
        "parameters": numbers(result.parameters),
        "integrals": {},
        "values": numbers({text: x for text, x in result.values.items() if text not in named}),
    }
    return record | theorem(result.proof, named)


def theorem(proof: "Proof", integral_names: Sequence[str]) -> Record:
    stated = {name: proof.values[name] for name in integral_names if name in proof.values}
    return {
        "proved_integrals": numbers(stated),
        "nodes_proved": proof.nodes is not None,
        "proof": str(proof),
    }


def integrals(values: Mapping[str, Number], names: Sequence[str]) -> Record:
    """The record of each integral. One that has no value gets a message, and the rest go on."""
    found: Record = {}
    for done, name in enumerate(names):
        report("integrals", done, len(names))
        try:
            found[name] = number(values[name])
        except FlintcoreError as error:
            found[name] = {"divergent": isinstance(error, Divergent), "message": str(error)}
    return found


def profile(
    curves: Mapping[str, Callable[[Any], Any]],
    variable: str,
    points: Sequence[Fraction],
    digits: int,
) -> Record:
    columns: Record = {name: [] for name in curves}
    for done, point in enumerate(points):
        report("tabulating the profile", done, len(points))
        for name, curve in curves.items():
            value = curve(point)
            is_complex = isinstance(value, ComplexEstimate)
            columns[name].append(
                {"real": str(value.real), "imag": str(value.imag)} if is_complex else str(value)
            )
    return {variable: [decimal(point, digits + 1) for point in points], **columns}


def sweep_point(constant: str, value: Fraction, digits: int) -> Record:
    return {"sweep": {"constant": constant, "value": decimal(value, digits + 1)}}


def error(failure: FlintcoreError) -> Record:
    record: Record = {"kind": failure.kind, "message": str(failure)}
    if failure.place is not None:
        record["place"] = failure.place._asdict()
    for key in SPECIAL_POINTS:
        if (value := getattr(failure, key, None)) is not None:
            record[key] = number(value)
    return record
