"""`load_result`: the JSON of `save` or of --json, read back as solutions."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flintcore import errors
from flintcore.api import complex_modes
from flintcore.api.as_typed import resume_as_typed
from flintcore.api.record_format import FORMAT, Record
from flintcore.api.records import SPECIAL_POINTS
from flintcore.api.solution import Claim, Solution, solution_of
from flintcore.api.spectrum import Spectrum
from flintcore.api.sweeping import Sweep, SweepRow
from flintcore.errors import FlintcoreError, InputError, Unsupported
from flintcore.numbers.complex_values import (
    ComplexEstimate,
    Estimated,
    ExactComplex,
    real_or_complex,
)
from flintcore.numbers.values import Estimate, Exact
from flintcore.numeric.measuring import Integrals
from flintcore.numeric.profile import Profile
from flintcore.numeric.spectra import recognise
from flintcore.problem import Problem
from flintcore.problem.statement import Base
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import MAX_LEVEL, brief, check_digits, check_nodes, exact_number
from flintcore.support.runtime import ProgressCallback, job, running
from flintcore.support.storage import path_of, read_whole

_MOST_BYTES = 1 << 28  # a sweep of the most points fits
_CHECKED_DIGITS = 30  # to check more would take as long as solving again
_PARTS = ("real", "imag")
_NOT_SPACE = re.compile(r"\S")
_ERRORS = {
    kind.kind: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, FlintcoreError) and "kind" in vars(kind)
}


def load_result(
    path: Any, *, progress: ProgressCallback | None = None, executor: Executor | None = None
) -> Any:
    """The `Solution` in a file; for the lines of a table, a `Sweep`, a `Spectrum` or a tuple.

    Each solution is refined from what is stored, with no search, and must agree with the stored
    numbers. One that was proved comes back as an estimate of kind "recorded": a file is no proof.

    >>> fc.solve("blasius", digits=5).save("blasius.json")
    >>> print(fc.load_result("blasius.json").refined(10)["f''(0)"])
    0.33205733622
    """
    name = path_of(path)
    found = _records(name)
    if any("error" not in record for record in found):  # drop the line that says it was stopped
        found = [r for r in found if "error" not in r or "sweep" in r]
    if found[0].get("kind") == "branch":
        with running(progress, executor):
            branches = tuple(_branch(record, name) for record in found)
        return branches if branches[1:] else branches[0]
    with running(progress, executor), job("loading", len(found)) as advance:
        outcomes = []
        for record in found:
            outcomes.append(_outcome(record, name))
            advance()
    if "sweep" not in found[0]:
        return outcomes[0] if len(found) == 1 and "row" not in found[0] else _table(found, outcomes)
    with _reading(name):
        (constant,) = {str(record["sweep"]["constant"]) for record in found}
        values = [_swept_value(record) for record in found]
    return Sweep(constant, tuple(map(SweepRow.of, values, outcomes)))


def _branch(record: Record, name: str) -> Any:
    """Trace a saved branch again, and check its folds and branch points against the file."""
    from flintcore.api.branching import branch_of

    with _reading(name):
        found = branch_of(record, _problem(record["problem"], name))
        for key in ("folds", "branch_points"):
            for stored, again in zip(record[key], getattr(found, key), strict=True):
                value = _estimate(stored["parameters"][found.constant], found.digits)
                _check_agreement(
                    {found.constant: value}, {found.constant: again[found.constant]}, name
                )
    return found


def _table(found: list[Record], solutions: list[Any]) -> Sequence[Solution]:
    by_nodes = all(
        record.get("row") == {"by": "nodes", "index": record["nodes"]} for record in found
    )
    is_spectrum = by_nodes and all(
        "plane" in record.get("sketch", ()) or recognise(each.problem.model)
        for record, each in zip(found, solutions, strict=True)
    )
    if not is_spectrum:
        return tuple(solutions)
    within = found[0].get("within")  # a file is no proof that the list is complete
    return Spectrum(tuple(solutions), within and complex_modes.check_within(within))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Report a missing key or a value of the wrong type as a damaged file."""
    try:
        yield
    except FlintcoreError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        ArithmeticError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{brief(name)} is not a result of flintcore, or is damaged ({type(error).__name__}: "
            f"{brief(str(error))}); write it again with save or --json"
        ) from None


def _records(name: str) -> list[Record]:
    """JSON objects one after another, or in a list."""
    data = read_whole(name, _MOST_BYTES)
    found: list[Record] = []
    with _reading(name):
        text, position = data.decode(json.detect_encoding(data)), 0
        while start := _NOT_SPACE.search(text, position):
            item, position = json.JSONDecoder().raw_decode(text, start.start())
            found += item if isinstance(item, list) else [item]
        for record in found:
            if type(record["format"]) is not int or record["format"] != FORMAT:
                raise Unsupported(
                    f"{brief(name)} has format {brief(record['format'])}, and this version "
                    f"reads format {FORMAT}; upgrade flintcore"
                )
    if not found:
        raise InputError(f"{brief(name)} is empty; write a result to it with save or --json")
    return found


def _swept_value(record: Record) -> Fraction:
    """The exact value of the constant, from the row's problem: its label is rounded."""
    point = record["sweep"]
    constants = record["problem"]["constants"] if "problem" in record else {}
    return exact_number(constants.get(point["constant"], point["value"]))


def _outcome(record: Record, name: str) -> Solution | FlintcoreError:
    with _reading(name):
        if "error" in record and "sweep" in record:
            return _error(record["error"])
        if "error" in record:
            message = brief(record["error"]["message"])
            raise InputError(f"{brief(name)} holds no result, only the error {message}")
        if record["kind"] not in ("estimate", "proved"):
            raise Unsupported(
                f"{brief(name)} holds a result of kind {brief(record['kind'])}, and only those "
                "of solve and certify can be refined again; read it with json.load"
            )
        problem, digits = _problem(record["problem"], name), check_digits(record["digits"])
        stored = {key: _estimate(each, digits) for key, each in record["parameters"].items()}
        nodes, claim = check_nodes(record["nodes"], MAX_LEVEL), _claim(record)
        notes = tuple(map(str, record.get("solution_notes", ())))
    values: dict[str, Any] = {key: real_or_complex(each) for key, each in stored.items()}
    with _reading(name):
        mode = complex_modes.resumed(problem, nodes or 0, record.get("sketch"))
        if problem.about is not None:
            from flintcore.numeric.about import resume_about

            mode = resume_about(problem.model, values, nodes or 0, record["sketch"])
        trajectory = mode or resume_as_typed(problem, values, nodes, record.get("sketch"))
    trajectory.notes = notes
    found = solution_of(problem, trajectory, min(digits, _CHECKED_DIGITS))
    _check_agreement(stored, found.parameters, name)
    return replace(
        found,
        digits=digits,
        parameters=FrozenMap((key, stored[key]) for key in found.parameters),
        profile=Profile(trajectory, digits),
        integrals=Integrals(trajectory, digits),
        claim=claim,
    )


def _problem(record: Record, name: str) -> Problem:
    about: Any = record.get("about")
    if about is not None and "kind" in about:
        about = _outcome(about, name)
    elif about is not None:
        about = Base(_problem(about["problem"], name), about["near"], about["nodes"])
    source = record["source"] if "source" in record else _source_of_text(record)
    return Problem(
        source["equations"],
        source["conditions"],
        constants=record["constants"],
        integrals=source["integrals"],
        variable=record["variable"],
        name=record["name"],
        about=about,
    )


def _source_of_text(record: Record) -> Record:
    """Recover the problem of a record that has no `source` from its printed lines."""
    lines = record["text"]
    last = ["  for " in line for line in lines].index(True)
    integrals = (line.rpartition(" = integral of ") for line in lines[last + 2 :])
    return {
        "equations": [line.partition("  for ")[0] for line in lines[: last + 1]],
        "conditions": [lines[last + 1]],
        "integrals": {name: integrand for name, found, integrand in integrals if found},
    }


def _estimate(number: Record, digits: int) -> Estimated:
    if "real" in number:
        return ComplexEstimate(*(_real_estimate(number[part], digits) for part in _PARTS))
    return _real_estimate(number, digits)


def _real_estimate(number: Record, digits: int) -> Estimate:
    """Read a stored number. Bounds become an error, since nothing here has checked them."""
    value = exact_number(number["value"])
    if "error" in number:
        return Estimate(value, abs(exact_number(number["error"])), digits)
    reach = max(abs(exact_number(number[bound]) - value) for bound in ("lower", "upper"))
    return Estimate.rounded(value, reach, digits)


def _claim(record: Record) -> Claim | None:
    if record["kind"] != "proved":
        return None
    bounds = {
        name: (_bound(number, "lower"), _bound(number, "upper"))
        for name, number in record["parameters"].items()
    }
    return Claim(FrozenMap(bounds), str(record["proof"]), record.get("nodes_proved") is True)


def _bound(number: Record, side: str) -> Fraction | ExactComplex:
    if "real" in number:
        return ExactComplex(*(exact_number(number[part][side]) for part in _PARTS))
    return Exact(exact_number(number[side]))


def _agree(old: Estimated, new: Estimated) -> bool:
    pairs = ((old.real, new.real), (old.imag, new.imag))
    return all(abs(a.value - b.value) <= 2 * (a.error + b.error) for a, b in pairs)


def _check_agreement(
    stored: Mapping[str, Estimated], found: Mapping[str, Estimated], name: str
) -> None:
    for key in {**found, **stored}:
        old, new = stored.get(key), found.get(key)
        if old is None or new is None or not _agree(old, new):
            raise InputError(
                f"{brief(name)} does not agree with its own problem, whose solution has "
                f"{f'no {key}' if new is None else f'{key} = {new}'}; solve the problem again"
            )


def _error(record: Record) -> FlintcoreError:
    error = _ERRORS.get(record["kind"], FlintcoreError)(str(record["message"]))
    for key in record.keys() & SPECIAL_POINTS:
        figures = len(Decimal(record[key]["value"]).as_tuple().digits)
        vars(error)[key] = _real_estimate(record[key], max(1, figures - 1))
    return error
