"""Records as rows of one table: the points of a sweep, levels, or all the solutions found."""

from collections.abc import Iterator, Sequence

from flintcore.api.record_format import Record

_UNPROVED = " (not proved)"


def is_row(record: Record) -> bool:
    return "sweep" in record or "row" in record


def is_in_plane(record: Record) -> bool:
    """Whether the record is of a complex eigenvalue, so that `nodes` is only an index."""
    return "within" in record or any("real" in x for x in record.get("parameters", {}).values())


def key_of(record: Record) -> tuple[str, str]:
    """The heading and the cell of the first column."""
    if "sweep" in record:
        return record["sweep"]["constant"], record["sweep"]["value"]
    return "index" if is_in_plane(record) else record["row"]["by"], str(record["row"]["index"])


def best_numbers(record: Record) -> Record:
    """Every number by its name. Where there is an enclosure, it replaces the estimate."""
    keys = ("parameters", "integrals", "proved_integrals", "values")
    return in_parts({name: x for key in keys for name, x in record.get(key, {}).items()})


def in_parts(numbers: Record) -> Record:
    """Each complex number as two real ones, named Re(c) and Im(c)."""
    found: Record = {}
    for name, number in numbers.items():
        if "real" in number:
            found |= {f"Re({name})": number["real"], f"Im({name})": number["imag"]}
        else:
            found[name] = number
    return found


def real_columns(profile: Record) -> Record:
    """Each column of complex values as two."""
    found: Record = {}
    for name, values in profile.items():
        if all(isinstance(value, str) for value in values):
            found[name] = values
        else:
            pairs = [{"real": x, "imag": "0"} if isinstance(x, str) else x for x in values]
            found |= in_parts({name: {key: [x[key] for x in pairs] for key in ("real", "imag")}})
    return found


def cells(record: Record) -> Iterator[tuple[str, str]]:
    """The heading and the cell of each column."""
    if is_row(record):
        yield key_of(record)
    proved = record["kind"] == "proved"
    unproved = _UNPROVED * proved
    is_counted = not proved or record["nodes_proved"]
    if (
        "row" in record
        and not is_in_plane(record)
        and (record["row"]["by"] != "nodes" or not is_counted)
    ):
        yield "nodes" + _UNPROVED * (not is_counted), str(record["nodes"])
    for name, number in best_numbers(record).items():
        if proved and "lower" in number:
            yield from ((f"{name} {bound}", number[bound]) for bound in ("lower", "upper"))
        else:
            missing = "divergent" if number.get("divergent") else "no result"
            yield name + unproved, number.get("value", missing)
    (_, points), *columns = real_columns(record.get("profile", {"": []})).items()
    for name, values in columns:
        yield from zip((f"{name}({point}){unproved}" for point in points), values, strict=True)
    if "shared_digits" in record:
        yield "digits shared", str(record["shared_digits"]) + " (doubtful)" * record["doubtful"]


def failure_text(record: Record) -> str:
    """Why a row has no result, on one line."""
    error = record["error"]
    best = in_parts(error.get("estimate", {}).get("parameters", {}))
    return f"{error['kind']}: {' '.join(error['message'].split())}" + "".join(
        f"; NOT PROVED: {name} = {number['value']}" for name, number in best.items()
    )


def table(records: Sequence[Record]) -> list[list[str]]:
    """The headings and every row, with a last column `error` if any row failed."""
    rows = [
        dict(
            [key_of(record), ("error", failure_text(record))]
            if "error" in record
            else cells(record)
        )
        for record in records
    ]
    headings = sorted(dict.fromkeys(name for row in rows for name in row), key="error".__eq__)
    return [headings, *([row.get(name, "") for name in headings] for row in rows)]
