"""The paper's numbers, through benchmarks/paper.py, and which of them need no hint."""

import importlib.util
from fractions import Fraction
from pathlib import Path

import pytest

import flintcore as fc

_spec = importlib.util.spec_from_file_location(
    "paper", Path(__file__).parents[2] / "benchmarks" / "paper.py"
)
paper = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(paper)

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "section",
    ["polynomials", "table-1"]
    + [pytest.param(name, marks=slow) for name in ("table-2", "table-3", "text", "num")],
)
def test_only_the_documented_entries_differ(section):
    entries = list(paper.SECTIONS[section]())
    assert entries and [entry for entry in entries if not entry.is_expected] == []
    if section in ("table-1", "table-3"):
        assert not any("near" in entry.note for entry in entries)


def test_an_undocumented_difference_sets_the_exit_status(monkeypatch, capsys):
    monkeypatch.setattr(paper, "TABLE_I", "3 0.585\nnum 0")
    assert paper.main(["table-1"]) == 0
    monkeypatch.setattr(paper, "TABLE_I", "3 0.582\nnum 0")
    assert paper.main(["table-1"]) == 1
    assert "DIFFERS" in capsys.readouterr().out


@pytest.mark.slow
def test_table_ii_at_orders_3_to_5_from_the_conditions_in_e_and_beta():
    for column, order in enumerate((3, 4, 5), 1):
        result = fc.approximate(fc.catalogue("oscillator"), order=order, symbols=["beta"], near=0.7)
        for row in paper.rows_of(paper.TABLE_II):
            value, unit = (
                Fraction(row[column]),
                Fraction(1, 10 ** len(row[column].partition(".")[2])),
            )
            ends = [result.polynomial(E=value + side * unit, beta=row[0]) for side in (-1, 1)]
            assert ends[0] * ends[1] < 0, (order, row[0])


@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [
        ("vortex", 8, ["0.5831894936444"]),
        ("oscillator", 5, ["0.6984"]),
        ("polchinski", 6, ["-1.228598762229"]),
        ("wegner-houghton", 6, ["-0.4614404488911"]),
        ("nielsen-olesen", (3, 4), ["0.854202716", "0.500742344"]),
        ("monopole", (3, 4), ["0.734274144", "0.342158837"]),
    ],
)
def test_the_papers_root_is_chosen_with_no_hint(name, order, expected):
    result = fc.approximate(fc.catalogue(name), order=order, digits=40)
    for side, text in zip(result.parameters.values(), expected, strict=True):
        assert abs(side.value - Fraction(text)) < Fraction(1, 10 ** len(text.partition(".")[2]))
        assert 0 < side.upper - side.lower <= abs(side.value) / 10**40
    assert not result.doubtful and "not the true value" in str(result)


@pytest.mark.slow
def test_the_solution_chooses_the_skyrmions_root_among_those_of_order_4():
    result = fc.approximate(fc.catalogue("skyrmion"), order=4, weight=2)
    assert result.complete and result.chosen_by == "solution"
    assert abs(float(result.parameters["k"]) + 2.003228114) < 1e-9


@pytest.mark.parametrize(
    ("choose", "how", "root"),
    [
        ("auto", "solution", (3.6269, 0.9678)),
        pytest.param("orders", "orders", (5.048, 7.4945), marks=slow),
    ],
)
@pytest.mark.slow
def test_the_monopole_at_beta_10_needs_the_solution(choose, how, root):
    result = fc.approximate(fc.catalogue("monopole", beta=10), order=(3, 4), choose=choose)
    assert result.chosen_by == how
    assert [float(side) for side in result.parameters.values()] == pytest.approx(root, abs=1e-4)


def test_the_skyrmions_energy():
    at = {"k": "-2.00752822"}
    result = fc.approximate_integral(fc.catalogue("skyrmion"), "energy", order=9, at=at)
    assert abs(float(result.parameters["energy"]) - 1.22220) < 1e-5


@slow
def test_the_monopoles_energy_is_sensitive_to_its_parameters():
    options = {"order": 10, "weight": 2, "at": {"d1": "0.73181", "d2": "0.34091"}}
    result = fc.approximate_integral(fc.catalogue("monopole"), "energy", **options)
    assert abs(float(result.parameters["energy"]) - 1.21204) < 1e-5


@pytest.mark.parametrize(("order", "digits"), [(14, 13), pytest.param(20, 17, marks=slow)])
@pytest.mark.slow
def test_high_orders_need_no_hint(cases, order, digits):
    result = fc.approximate(fc.catalogue("vortex"), order=order)
    assert result.method == "ball" and result.polynomial is None and not result.doubtful
    assert abs(result.parameters["k"].value / cases["vortex n=1"].value("k") - 1) < 10.0**-digits
