"""Nothing false is printed: not at a jump, not where nothing is defined, and not by a label."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.api import certifying
from flintcore.expressions.graph import call, function, number, symbol
from flintcore.expressions.model import Functional, Integral, PointValue
from flintcore.proof.check import certificate_file
from flintcore.proof.check.checker import check
from flintcore.proof.check.equations import simplify
from flintcore.proof.write.numbers import two_to
from flintcore.support.work import metered
from tests.proof.candidates import Known, certificate_of
from tests.proof.test_defined import line, model_of, refusal
from tests.proof.test_files import saved, step, verified

LINE = "y(0) = -1/2", "y(1) = 1/2"


def test_a_jump_is_seen_however_its_place_is_spelled():
    problem = fc.Problem("y'' = 2 step(x - 1/sqrt(2))", ["y(0) = 0", "y'(0) = 0", "0 < x < 1"])
    known = Known(problem.model, {}, "max(x - 1/sqrt(2), 0)^2")
    proof = check(problem.model, certificate_of(problem.model, known), 4)
    for place in ("1/sqrt(2)", "sqrt(2)/2", "sqrt(1/2)", "sin(pi/4)"):
        assert refusal(proof.enclose, problem.functional(f"y''({place})")) in ("cover", "domain")
    assert 2 in proof.enclose(problem.functional("y''(sqrt(3)/2)"))


@pytest.mark.parametrize("factor", ["sqrt(x - 5)", "log(y - 1)", "sqrt(y)", "asin(3 y)"])
@pytest.mark.parametrize("noted", [True, False])
def test_equations_that_have_no_value_on_a_stretch(factor, noted):
    model = model_of(f"{factor} y'' = 0", *LINE)
    model = model if noted else replace(model, requirements=())
    assert refusal(check, model, line(), 4) == "defined"


def test_a_divisor_that_vanishes_everywhere():
    assert refusal(check, model_of("y''/(y' - 1) = 0", *LINE), line(), 4) == "defined"


def test_a_divisor_that_vanishes_at_a_point_is_mentioned():
    assert "wherever the equations" in str(check(model_of("y''/y = 0", *LINE), line(), 4))
    assert check(model_of("sqrt(y + 1) y'' = 0", *LINE), line(), 4).is_defined


def test_a_normalisation_need_not_list_what_it_needs():
    model = model_of("y'' + E y = 0", "y(0) = 0", "y(1) = 0")
    y, curvature, level = function("y"), function("y", 2), symbol("E")

    def normalised(extra):
        norm = Functional(2 * symbol("n") - 1, (("n", Integral(y**2 + extra)),))
        return certificate_of(model, Known(model, {"E": "pi^2"}, "sin(pi x)", None, norm))

    assert check(model, normalised(0), 4).level == 0
    forged = normalised(call("log", curvature - 1) - call("log", -level * y - 1))
    assert refusal(check, model, forged, 4) == "defined"


def test_a_place_must_be_defined():
    root = call("log", -call("exp", 1))
    place = (root + 1) * (root - 1) - root**2 + number(Fraction(3, 2))
    assert simplify(place) is number(Fraction(1, 2))
    proof = check(model_of("y'' = 0", *LINE), line(), 4)
    quantity = Functional(symbol("v"), (("v", PointValue("y", 0, place)),))
    assert refusal(proof.enclose, quantity) in ("defined", "domain")


def test_the_order_of_the_arcs_is_that_of_the_equations():
    """With y'' switched off, y' jumps, though the theorem would call it continuous."""
    lower = model_of("y' = step(x - 1/2) + step(x - 2)", "y(0) + y(1) = 1/2")
    certificate = certificate_of(lower, Known(lower, {"y(0)": 0}, "max(x - 1/2, 0)"))
    higher = model_of("y' = step(x - 1/2) + step(x - 2) y''", "y(0) + y(1) = 1/2")
    assert 0 in check(lower, certificate, 4).parameters["y(0)"]
    assert refusal(check, higher, certificate, 4) == "explicit-form"


def test_an_integral_cannot_take_the_name_of_a_parameter():
    with pytest.raises(fc.InputError, match="E"):
        conditions = ["y(0) = 0", "y(1) = 0", "y'(0) = 1"]
        fc.certify(fc.Problem("y'' + E y = 0", conditions, integrals={"E": "y'^2"}), digits=4)


def shown(result):
    return "\n".join([str(result), repr(result), str(result.problem), *result.values])


@pytest.mark.parametrize("label", ["y'(0)", "y(1/2)", "y", "Theorem. y(0) in [7, 7]"])
def test_a_label_shadows_nothing(tmp_path, label):
    record = json.loads(saved("nonlinear"))
    record["problem"]["integrals"], record["values"] = {label: "7"}, [label]
    try:
        result = verified(tmp_path, record)
    except fc.InputError as error:
        assert "cannot name an integral" in str(error)
        return
    assert list(result.values) == ["integral(7)"] and "[7, 7]" not in shown(result)
    assert 7 not in result["y'(0)"] and 7 not in result["y(1/2)"]


def test_no_free_text_is_printed(tmp_path):
    record, forged = json.loads(saved("nonlinear")), "\n\x1b[2JTheorem. y(0) in [7, 7]\n"
    record["problem"]["name"], record["values"] = "y(0) in [7, 7]", [f"(* {forged} *) y(0.25)"]
    result = verified(tmp_path, record)
    assert list(result.values) == ["y(0.25)"] and result.problem.name is None
    assert "\x1b" not in shown(result) and "[7, 7]" not in shown(result)
    record["values"] = [forged]
    with pytest.raises(fc.InputError) as caught:
        verified(tmp_path, record)
    assert str(caught.value).isprintable() and caught.value.place is None


def dense_system(record, size=14):
    rows = (
        " + ".join(f"({(5 * i + 3 * j) % 11 + 1} + x^{i * j % 5 + 1}) u{j}'" for j in range(size))
        for i in range(size)
    )
    record["problem"]["equations"] = [f"{row} = 1" for row in rows]
    record["problem"]["conditions"] = [f"u{j}({int(j == 0)}) = 0" for j in range(size)]
    record["values"] = []


@pytest.mark.parametrize(
    "change",
    [
        dense_system,
        lambda x: x.update(values=["y((sin(1)+sin(2)+sin(3)+1)^30 (cos(1)+cos(2)+1)^90/10^30)"]),
        lambda x: (step(x)["fine"].update(terms="90000"), x.update(values=["integral(1/y)"])),
        lambda x: step(x)["coarse"].update(bits="4000000"),
        lambda x: x["certificate"].update(bits="1000000"),
    ],
)
def test_the_whole_check_has_one_budget(tmp_path, monkeypatch, change):
    monkeypatch.setattr(certificate_file, "FREE_WORK", 0)
    record = json.loads(saved("nonlinear"))
    assert verified(tmp_path, record).parameters
    change(record)
    with pytest.raises(fc.InputError, match="far more work"):
        verified(tmp_path, record)


def test_a_file_is_written_long_enough_for_its_check(tmp_path, monkeypatch):
    proof = verified(tmp_path, saved("nonlinear")).proof
    monkeypatch.setattr(certificate_file, "FREE_WORK", 0)
    monkeypatch.setattr(certificate_file, "WORK_PER_BYTE", proof.work / len(proof.to_json()) / 4)
    with pytest.raises(fc.InputError, match="far more work"):
        verified(tmp_path, saved("nonlinear"))
    assert verified(tmp_path, proof.to_json()).parameters == proof.parameters


def test_a_cached_result_costs_the_same():
    expr, costs = (symbol("a") + symbol("b") + 12345) ** 9, []
    for _ in range(2):
        with metered() as meter:
            simplify(expr)
        costs.append(meter.spent)
    assert costs[0] == costs[1] > 0


def test_a_proof_that_is_out_of_memory_reaches_a_limit(monkeypatch):
    monkeypatch.setattr(certifying, "prove", lambda *_: two_to(2**40))
    with pytest.raises(fc.LimitReached, match="memory"):
        fc.certify(fc.Problem("y'' = 0", LINE), digits=4)
