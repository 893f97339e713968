"""An edited certificate is refused, or what `verify` says of it is true."""

import json
from functools import cache
from pathlib import Path

import pytest

import flintcore as fc

RELEASED = Path(__file__).parents[1] / "released" / "format1"
LINE = "y'' = exp(-x), y(0) = 6, y ~ x - a as x -> inf"  # y = x + 5 + exp(-x)
UNCHANGED = {"split": False, "all_complex": False, "explicit": False, "arcs": None}


@cache
def _written(text):
    return fc.certify(text, digits=3).proof.to_json()


def written(text):
    return json.loads(_written(text))


def released(name):
    return json.loads((RELEASED / f"certificate-{name}.json").read_text())


def appended(record, *row):
    """The index of a new expression."""
    record["expressions"].append(list(row))
    return str(len(record["expressions"]) - 1)


@pytest.fixture
def verify(tmp_path):
    def check(record):
        (tmp_path / "edited.json").write_text(json.dumps(record))
        return fc.verify(tmp_path / "edited.json")

    return check


@pytest.mark.parametrize("behaviour", ["x - a + 1/x", "x - a + 2 exp(-x)", "x - a + 1e-80 log(x)"])
def test_a_formal_solution_must_have_every_stated_term(verify, behaviour):
    record = written(LINE)
    record["problem"]["conditions"] = ["y(0) = 6", f"y ~ {behaviour} as x -> inf"]
    with pytest.raises(fc.NotProved, match="tail-limit"):
        verify(record)


def test_a_term_that_matters_only_far_out_breaks_a_formal_tail(verify):
    record = written(LINE)
    record["problem"]["equations"] = ["y'' = exp(-x) + 1e-80/x^2"]
    with pytest.raises(fc.NotProved, match="tail-exit"):
        verify(record)


def test_a_mode_that_leaves_the_block_cannot_be_called_an_entry(verify):
    record = written(LINE)
    record["certificate"]["arcs"][0]["block"]["modes"][0]["exits"] = False
    with pytest.raises(fc.NotProved, match="tail-entry"):
        verify(record)


@pytest.mark.parametrize("rewriting", [{}, {"rewriting": UNCHANGED}])
def test_a_stated_term_cannot_be_fixed_at_zero(verify, rewriting):
    """The block's own amplitude would take the place of a, which would then be "proved" 0."""
    record = written(LINE)
    certificate, rows = record["certificate"], record["expressions"]
    rows[rows.index(["symbol", "a"])] = ["symbol", "b"]
    certificate["arcs"][0]["block"].update(
        amplitudes=["b"],
        candidate=certificate["candidate"],
        reach=certificate["reach"],
        fixed=[["a", {"expression": appended(record, "number", "0")}]],
    )
    certificate["candidate"] = ["0"]
    record["problem"].update(rewriting)
    with pytest.raises(fc.NotProved, match="tail-limit"):
        verify(record)


@pytest.mark.parametrize(("sign", "equation"), [("1", "y'' = -abs(y)"), ("-1", "y'' = abs(y)")])
def test_a_switch_cannot_be_given_one_sign_across_its_zero(verify, sign, equation):
    record = written("y'' = -y, y(0) = 0, y'(0) = 1, y(4) = c")
    arcs = {"signs": [sign], "crossings": [[]], "points": []}
    record["problem"].update(equations=[equation], rewriting=UNCHANGED | {"arcs": arcs})
    with pytest.raises(fc.NotProved, match="pieces"):
        verify(record)


@pytest.mark.parametrize(
    "source", ["2 delta(x - 1/4)", "delta(x - 1/4 - 1e-60)", "delta(2 x - 1/2)"]
)
def test_a_certificate_does_not_serve_another_point_source(verify, source):
    record = released("rewritten")
    record["problem"]["equations"] = [f"-y'' = {source}"]
    with pytest.raises(fc.NotProved):
        verify(record)


def test_the_base_of_a_problem_is_checked_too(verify):
    record = released("about")
    record["problem"]["about"]["conditions"] = ["y(0) = 0", "y(1) = 3"]
    with pytest.raises(fc.NotProved):
        verify(record)


def test_the_base_does_not_make_a_mode_nonzero(verify):
    """With g = 0, any number would be an eigenvalue."""
    text = "g'' = (f - E) g, f' = 0, g(0) = 0, g(1) = 0, f(0) = 1, f(1) E - 5 = 0"
    record = json.loads(fc.certify(text, guess={"g": "0", "f": "1"}, digits=3).proof.to_json())
    base = record["problem"] | {"equations": ["f' = 0"], "conditions": ["f(0) = 1", "0 < x < 1"]}
    record["problem"].update(
        equations=["g'' = (f - E) g"], conditions=["g(0) = 0", "g(1) = 0"], about=base
    )
    terms = appended(record, "symbol", "E"), appended(record, "number", "-5")
    formula = {"expression": appended(record, "add", *terms)}
    record["certificate"]["normalisation"] = {"formula": formula, "terms": [], "requirements": []}
    with pytest.raises(fc.NotProved, match="non-trivial"):
        verify(record)


@pytest.mark.parametrize(("bottom", "count"), [("-1/2", 0), ("-2", 1)])
def test_another_rectangle_gets_its_own_count(verify, bottom, count):
    """The eigenvalues are -i, -4i, -9i and so on."""
    record = released("complex-count")
    record["certificate"]["low"][1] = bottom
    assert verify(record).proof.count == count


def test_a_modulus_is_not_read_as_real_in_a_complex_theorem(verify):
    """The eigenvalue is -4i, though the text of the problem is real."""
    proof = fc.certify("y'' = k^2 y, y(0) = 0, y(pi) = 0", near="-4.1i", digits=3).proof

    assert 16 in verify(json.loads(proof.to_json()))["abs(k)^2"]
