"""Certificate files: saved, verified, damaged and forged."""

import copy
import json
import pickle
import random
import re
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

import flintcore as fc
from flintcore.api.verifying import source_of, verify
from flintcore.proof.check import certificate_file
from tests.proof.candidates import exact, formula
from tests.proof.test_domains import CASES, problem_of, proved

DIGITS = 6
QUICK = ["nonlinear", "free end after a series", "irrational start", "wall", "pulse"]


@cache
def saved(name):
    return replace(proved(name, DIGITS), source=source_of(problem_of(name))).to_json()


def verified(folder, record):
    path = folder / "proof.json"
    path.write_text(record if isinstance(record, str) else json.dumps(record))
    return verify(path)


def marked(names):
    return [pytest.param(x, marks=[pytest.mark.slow] * (x not in names)) for x in CASES]


@pytest.mark.parametrize("name", marked([*QUICK, "piecewise", "front"]))
def test_the_file_gives_the_same_theorem(tmp_path, name):
    again = verified(tmp_path, saved(name))
    assert str(again) == str(proved(name, DIGITS)) and again.proof == proved(name, DIGITS)
    assert again.proof.to_json() == saved(name)


def test_from_certify_to_verify(tmp_path):
    problem = fc.Problem(
        "-y'' + a x^2 y = E y", ["y(-inf) = 0", "y(inf) = 0"], constants={"a": 1},
        integrals={"spread": "x^2 y^2"},
    )  # fmt: skip
    result = fc.certify(problem, digits=8, values=["y(0)^4"])
    result.proof.save(tmp_path / "proof.json")
    again = pickle.loads(pickle.dumps(verify(tmp_path / "proof.json")))
    assert again.problem == problem and (again.digits, again.nodes) == (8, 0)
    assert again.parameters == result.parameters and again.values == result.proof.values
    assert Fraction(1, 2) in again["spread"] and exact(formula("1/pi")) in again["y(0)^4"]
    assert exact(formula("-exp(-1/2)")) in again["y'(1)/y(0)"]


def test_another_problem_is_not_proved(tmp_path):
    record = json.loads(saved("nonlinear"))
    record["problem"]["conditions"][0] = "y(0) = 1.0001"
    with pytest.raises(fc.NotProved, match="hypothesis"):
        verified(tmp_path, record)


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, (*path, key))
    if path:
        yield path


def changed(record, path, change):
    record = parent = copy.deepcopy(record)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = change(parent[path[-1]])
    return record


def chosen(record, generator):
    """Each kind of field is as likely as any other, however many mantissas there are."""
    kinds = {}
    for path in leaves(record):
        kinds.setdefault(tuple(key for key in path if isinstance(key, str)), []).append(path)
    return generator.choice(generator.choice(list(kinds.values())))


def mutated(value, generator):
    if isinstance(value, str) and re.fullmatch(r"-?\d+(/\d+)?", value):
        x = Fraction(value)
        near = [0, -x, x + 1, x - 1, 2 * x, x // 2, x * 2**20, x / 2**20, x + x // 2**20]
        return str(generator.choice(near))
    if isinstance(value, list) and value:
        return generator.choice([value[1:], value[:-1], value[::-1], value + value[-1:]])
    return generator.choice([None, "", "k", "sqrt", "add", [], {}, {"expression": "0"}, True, 1.5])


def assert_true(name, result):
    *_, parameters, _, values = CASES[name]
    for text, bounds in {**result.parameters, **result.values}.items():
        if text in parameters | values:
            assert exact(formula(str((parameters | values)[text]))) in bounds
    assert result.nodes in (None, proved(name, DIGITS).nodes)
    assert result.proof.level in (None, proved(name, DIGITS).level)


def mutate(folder, name, count):
    record, generator, outcomes = json.loads(saved(name)), random.Random(name), set()
    for _ in range(count):
        path = chosen({key: record[key] for key in ("expressions", "certificate")}, generator)
        try:
            assert_true(
                name, verified(folder, changed(record, path, lambda x: mutated(x, generator)))
            )
            outcomes.add("true")
        except (fc.InputError, fc.NotProved) as error:
            outcomes.add(error.exit_status)
    assert outcomes == {"true", 2, 4}


@pytest.mark.parametrize("name", QUICK)
def test_a_changed_field_is_refused_or_proves_something_true(tmp_path, name):
    mutate(tmp_path, name, 50)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_many_changed_fields(tmp_path, name):
    mutate(tmp_path, name, 200)


def test_damaged_text_gets_a_clear_refusal(tmp_path):
    text, generator = saved("free end after a series"), random.Random(1)
    for _ in range(60):
        a = generator.randrange(generator.choice([1500, len(text)]))
        junk = generator.choice(["", '"', "[", "9" * 9, "-", "/0", "\0", "null", "\\ud800"])
        damaged = text[:a] + junk + text[a + generator.choice([0, 1, 30, len(text)]) :]
        try:
            verified(tmp_path, damaged)
        except (fc.InputError, fc.NotProved) as error:
            assert 0 < len(str(error)) < 1000


def step(record):
    return record["certificate"]["arcs"][0]["steps"][0]


def tower(record, *rows):
    """Add expressions. In each row, n stands for the one before."""
    for row in rows:
        last = len(record["expressions"]) - 1
        record["expressions"].append([str(last + x) if isinstance(x, int) else x for x in row])


# sin t + cos t, whose text is twice as long as that of t; and 1/(n + sin n) for 40 values of n.
DOUBLING = [["call", "sin", 0], ["call", "cos", -1], ["add", 0, -1]]
RECIPROCAL = [["call", "sin", 0], ["add", 0, -1], ["number", "-1"], ["pow", -1, 0]]
DIVISORS = [row for n in range(1, 41) for row in (["number", str(n)], *RECIPROCAL)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x.update(format="flintcore certificate 2"), "no certificate of format"),
        (lambda x: x.update(theorem="f'(0) = 5"), "keys"),
        (lambda x: x.update(digits=6), "not written as text"),
        (lambda x: x.update(digits="0"), "digits"),
        (lambda x: x.update(values=["y(0.5)"] * 1000), "more than 200 values"),
        (lambda x: x["problem"].update(equations="y'' = 0"), "not given as text"),
        (lambda x: step(x).update(width="9" * 60_000), "at most 50000 digits"),
        (lambda x: step(x).update(width="1/0"), "denominator"),
        (lambda x: step(x)["orbit"][0].update(exponent="10000000000"), "out of range"),
        (lambda x: step(x)["fine"].update(bits="100000", terms="100000"), "out of range"),
        (lambda x: x["certificate"].update(bits="10000000"), "out of range"),
        (lambda x: tower(x, ["variable"], ["call", "sqrt", 0]), "no known kind"),
        (lambda x: tower(x, ["add", 1, 1]), "no earlier expression"),
        (lambda x: tower(x, ["symbol", "k\nTheorem."]), "no name"),
        (lambda x: tower(x, ["variable"], *[["call", "sin", 0]] * 200), "nested too deeply"),
        (lambda x: tower(x, ["variable"], ["number", "10000000"], ["pow", -1, 0]), "many terms"),
        (lambda x: tower(x, ["variable"], *DOUBLING * 40), "many terms"),
        (lambda x: tower(x, *DIVISORS, ["add", *range(0, -len(DIVISORS), -5)]), "many terms"),
        (lambda x: tower(x, ["number", "10000000"], ["pow", 0, 0]), "too large"),
    ],
)
def test_limits_of_size_and_work(tmp_path, change, reason):
    record = json.loads(saved("nonlinear"))
    change(record)
    with pytest.raises((fc.InputError), match=reason):
        verified(tmp_path, record)


def test_files_that_are_no_certificates(tmp_path, monkeypatch):
    for text in ("", "[" * 100_000, "[]"):
        with pytest.raises(fc.InputError, match="certificate"):
            verified(tmp_path, text)
    with pytest.raises(fc.InputError, match="cannot read"):
        verify(tmp_path / "missing.json")
    monkeypatch.setattr(certificate_file, "MOST_BYTES", 100)
    with pytest.raises(fc.InputError, match="at most 100 bytes"):
        verified(tmp_path, saved("nonlinear"))
