"""Errors as the JSON objects of schema.json, with advice in the command line's own words."""

import re

from flintcore.api import records
from flintcore.api.record_format import FORMAT, Record
from flintcore.errors import FlintcoreError, NoSolution
from flintcore.numbers.complex_values import Estimated
from flintcore.problem import Problem


def error_record(error: FlintcoreError, stated: Problem | None) -> Record:
    message = re.sub(r"\b(near|nodes|choose|guess|within|until)=(?= |$)", r"--\1", str(error))
    if stated is not None and isinstance(error, NoSolution) and (unset := _eigenvalues(stated)):
        message += (
            f". {unset[0]} has no value, so it was solved for; if it is a constant, use --set"
        )
    record: Record = {"format": FORMAT, "error": records.error(error) | {"message": message}}
    best = getattr(getattr(error, "estimate", None), "parameters", {})
    if best and all(isinstance(value, Estimated) for value in best.values()):
        record["error"]["estimate"] = {"kind": "estimate", "parameters": records.numbers(best)}
    return record if stated is None else record | records.reading(stated)


def _eigenvalues(stated: Problem) -> list[str]:
    leaves = {leaf for equation in stated.model.equations for leaf in equation.leaves}
    return sorted(leaf.data for leaf in leaves if leaf.op == "symbol")
