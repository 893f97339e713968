"""What each verb prints and writes."""

import csv
import math
import os
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from matplotlib.image import imread

import flintcore
from flintcore import Enclosure, NoSolution, NotProved, Problem
from flintcore.api import records
from flintcore.cli.failures import error_record
from flintcore.support.limits import exact_number

CAVEAT = "not the true value"
# Its ground state is E = omega, and for omega^2 < 0 there is none.
WELL = ["f'' + (E - c x^2) f = 0", "f(0) = 1", "f'(0) = 0", "f(inf) = 0"]


def bounds(number):
    lower, value, upper = (exact_number(number[key]) for key in ("lower", "value", "upper"))
    assert lower <= value <= upper
    return lower, upper


def test_approximate(cli):
    record = cli("approximate vortex --order 2 --digits 40 --json").record
    assert record["polynomial"] == ["-81", "0", "112", "0", "320"]
    assert len(record["roots"]) == 2 and record["parameters"]["k"] == record["roots"][1]
    lower, upper = bounds(record["parameters"]["k"])
    assert 320 * lower**4 + 112 * lower**2 < 81 < 320 * upper**4 + 112 * upper**2
    assert upper - lower <= lower / 10**40
    assert (
        cli("approximate vortex --order 2 --near -1 --json").record["parameters"]["k"]["value"][0]
        == "-"
    )


def test_approximate_says_how_it_chose_its_root(cli):
    for words, how in [
        ("--choose orders", "orders"),
        ("--choose solution", "solution"),
        ("--near 1", "near"),
    ]:
        record = cli(f"approximate kink --order 2 {words} --json").record
        assert record["chosen_by"] == how
    assert record["choice"] in cli(f"approximate kink --order 2 {words}").out


def test_ten_thousand_digits(cli):
    number = cli("approximate vortex --order 1 --weight 2 --digits 10000 --json").record[
        "parameters"
    ]["k"]
    lower, upper = bounds(number)
    assert 8 * lower**2 < 3 < 8 * upper**2 and upper - lower < Fraction(1, 10**10_000)
    assert number["lower"] in cli("approximate vortex --order 1 --weight 2 --digits 10000").out


def test_bounds_with_no_finite_decimal_round_outward():
    for value in (Fraction(1, 3), Fraction(-2, 3), Fraction(10**40, 7)):
        number = records.number(Enclosure(value, value, 10))
        lower, upper = bounds(number)
        assert lower < value < upper < lower + abs(value) / 10**10
        assert Fraction(number["exact"]) == value


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("vortex --order 2 --quiet", "320*k^4 + 112*k^2 - 81 = 0"),
        ("vortex --order 5 --all-roots", "real roots in all\n  -"),
        ("oscillator --order 3 --symbol beta", "- 168*E*beta"),
        ("kink --order 2 --equation --at 1", "0.76159415595"),
        ("nielsen-olesen --order 2,3 --digits 8", "c2 = 0.499"),
        ("skyrmion --order 9 --integral energy --given k=-2.00752822", "energy = 1.2222"),
        ("kink --order 2 --integral slope=f'", "slope = 1"),
        ("oscillator --order 3 --sweep beta=1,2 --digits 5", "beta varies"),
    ],
)
def test_every_approximant_says_what_it_is_not(cli, words, shown):
    outcome = cli(f"approximate {words}")
    assert outcome.status == 0 and CAVEAT in outcome.out and shown in outcome.out
    assert all(CAVEAT in r["caveat"] for r in cli(f"approximate {words} --json").records)


def test_solve_with_a_profile_and_integrals(cli):
    record = cli(
        "solve kink --digits 12 --at 0.5,2 --json --integral mass=f'^2 --integral all=f"
    ).record
    assert record["kind"] == "estimate" and record["profile"]["x"] == ["0.5", "2"]
    assert [*map(float, record["profile"]["f"])] == pytest.approx(
        [math.tanh(0.5), math.tanh(2)], 1e-12
    )
    assert float(record["profile"]["f'"][1]) == pytest.approx(math.cosh(2) ** -2, 1e-12)
    for number, true in [
        (record["parameters"]["f'(0)"], 1),
        (record["integrals"]["mass"], Fraction(2, 3)),
    ]:
        assert abs(Fraction(number["value"]) - true) <= Fraction(number["error"]) <= 1e-12
    assert record["integrals"]["all"]["divergent"] is True
    shown = cli("solve kink --digits 12 --integral all=f").out
    assert "f'' + 2*f - 2*f^3 = 0" in shown and "not proved" in shown and "all diverges" in shown


def test_values(cli):
    words = "solve kink --digits 10 --value f(1) --value -f'(0)/3 --csv out.csv"
    values = cli(f"{words} --json").record["values"]
    assert {text: float(number["value"]) for text, number in values.items()} == pytest.approx(
        {"f(1)": math.tanh(1), "-f'(0)/3": -1 / 3}, 1e-10
    )
    assert "f(1) = 0.76159415596 +/- " in cli(words).out
    assert Path("out.csv").read_text() == (
        "f'(0),f(1),'-f'(0)/3\n1.0000000000,0.76159415596,-0.33333333333\n"
    )


def test_nodes_and_near_choose_the_level(cli):
    for choice in ("--nodes 1", "--near E=4.9"):
        record = cli(f"solve --set c=1 --digits 10 --json {choice}", *WELL).record
        assert (float(record["parameters"]["E"]["value"]), record["nodes"]) == (5, 1)


def test_several_levels_make_one_table_and_lose_none_to_a_missing_one(cli):
    well = ["-y'' - 6 y/cosh(x)^2 = E y", "y(-inf) = 0", "y(inf) = 0"]
    outcome = cli("solve --digits 8 --nodes 0:2 --json --plot out.svg", *well)
    *found, missing = outcome.records
    assert [(row["nodes"], float(row["parameters"]["E"]["value"])) for row in found] == [
        (0, -4),
        (1, -1),
    ]
    assert (outcome.status, missing["row"]) == (3, {"by": "nodes", "index": 2})
    assert "<svg" in Path("out.svg").read_text()
    *_, header, first, second = cli("solve --digits 8 --nodes 1,0", *well).out.splitlines()
    assert [header, first, second] == [
        "nodes     E",
        "1         -1.00000000",
        "0         -4.00000000",
    ]


def test_several_solutions_of_a_nonlinear_problem_by_their_nodes(cli):
    rows = cli("solve townes --digits 5 --nodes 0:1 --no-integrals --json --plot out.svg").records
    assert [row["parameters"]["f(0)"]["value"] for row in rows] == ["2.20620", "3.33199"]


def test_all_solutions_say_that_the_list_may_be_incomplete(cli):
    bratu = ["y'' + exp(y) = 0", "y(0) = 0", "y(1) = 0"]
    rows = cli("solve --all --digits 5 --json --plot out.svg --profile out.csv", *bratu).records
    assert [row["parameters"]["y'(0)"]["value"] for row in rows] == ["0.549353", "10.8469"]
    assert [row["complete"] for row in rows] == [False, False]
    table = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert {(row["solution"], row["x"]) for row in table} > {("1", "0"), ("2", "1")}
    *_, caveat, header, _, _ = cli("certify --all --digits 5", *bratu).out.splitlines()
    assert "not proved complete" in caveat and "y'(0) lower" in header


def test_near_may_name_any_quantity(cli):
    bratu = ["y'' + exp(y) = 0", "y(0) = 0", "y(1) = 0"]
    record = cli("solve --near y(0.5)=4 --value y(1/2) --digits 5 --json", *bratu).record
    assert record["values"]["y(1/2)"]["value"] == "4.09147"


@pytest.mark.parametrize(
    ("problem", "true", "first", "last"),
    [
        (["y'' + y/4 = 0", "y(0) = 0", "y(pi) = 1"], lambda x: math.sin(x / 2), 0, math.pi),
        (["y'' = y", "y(-inf) = 0", "y(1/3) = 1"], lambda x: math.exp(x - 1 / 3), None, 1 / 3),
        (["y' = 1 - y^2", "y(-inf) = -1", "y(0) = 0", "y(inf) = 1"], math.tanh, None, None),
        (["y'' + y = 0", "y(0) = 1", "y'(0) = 0", "y(R) = 0"], math.cos, 0, math.pi / 2),
        (["2 x y'' + y' = 0", "y(0) = 0", "y(1) = 1"], math.sqrt, 0.005, 1),
    ],
    ids=["finite", "left half-line", "line", "free end", "infinite slope"],
)
def test_profiles_and_plots_on_every_domain(cli, problem, true, first, last):
    outcome = cli("solve --digits 6 --profile out.csv --plot out.svg", *problem)
    assert outcome.status == 0, outcome.err
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    xs = [float(row["x"]) for row in rows]
    assert [float(row["y"]) for row in rows] == pytest.approx([*map(true, xs)], abs=1e-5)
    assert xs[0] < -2 if first is None else xs[0] == pytest.approx(first)
    assert xs[-1] > 2 if last is None else xs[-1] == pytest.approx(last)


@pytest.mark.parametrize("verb", ["solve kink --digits 10", "approximate kink --order 2"])
def test_files(cli, verb):
    Path("out.csv").write_text("old")
    assert cli(f"{verb} --profile out.csv --plot out.png").status == 0
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "out.png"]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert len(rows) > 100 and float(rows[-1]["x"]) > 2
    assert all(float(row["f"]) == pytest.approx(math.tanh(float(row["x"])), 1e-9) for row in rows)
    assert imread("out.png").std() > 0.02


def test_certify(cli, cases):
    record = cli("certify blasius --digits 15 --json").record
    lower, upper = bounds(record["parameters"]["f''(0)"])
    assert record["kind"] == "proved"
    assert lower < cases["Blasius"].value("f''(0)") < upper < lower + lower / 10**15
    shown = cli("certify blasius --digits 15").out
    assert record["proof"] in shown and record["parameters"]["f''(0)"]["upper"] in shown


def test_certify_encloses_values_and_integrals(cli):
    words = "certify kink --digits 8 --value f(1) --integral mass=f'^2 --integral all=f"
    record = cli(f"{words} --json").record
    for number, true in [
        (record["values"]["f(1)"], math.tanh(1)),
        (record["proved_integrals"]["mass"], 2 / 3),
    ]:
        lower, upper = bounds(number)
        assert lower <= true <= upper < lower + 1e-8
    assert list(record["proved_integrals"]) == ["mass"] and "error" in record["integrals"]["mass"]
    shown = cli(words).out
    assert "(not proved)" not in shown and "all diverges" in shown


def test_verify_prints_what_certify_did(cli):
    words = "certify kink --digits 8 --value f(1) --integral mass=f'^2 --certificate proof.json"
    first, again = cli(f"{words} --json").record, cli("verify proof.json --json").record
    for key in ("kind", "parameters", "values", "proved_integrals", "nodes", "proof"):
        assert again[key] == first[key]
    # A certificate's own title is not checked, so it is not printed.
    assert cli("verify proof.json").out.split("\n")[1:] == cli(words).out.split("\n")[1:]
    text = Path("proof.json").read_text()
    Path("other.json").write_text(text.replace("f(0) = 0", "f(0) = 1/2"))
    Path("cut.json").write_text(text[: len(text) // 2])
    statuses = [cli(f"verify {name}.json --json").status for name in ("other", "cut", "missing")]
    assert statuses == [4, 2, 2]


def test_what_is_not_proved_carries_a_marked_estimate(cli, monkeypatch):
    def decline(problem, values, **options):
        raise NotProved("the tail has no lemma", flintcore.solve(problem, **options))

    monkeypatch.setattr(flintcore, "certify", decline)
    outcome = cli("certify kink --digits 8 --json")
    error = outcome.record["error"]
    assert (outcome.status, error["kind"]) == (4, "not-proved")
    assert float(error["estimate"]["parameters"]["f'(0)"]["value"]) == 1
    outcome = cli("certify kink --digits 8")
    assert "NOT PROVED:\nf'(0) = 1.0000" in outcome.out and "no lemma" in outcome.err


def test_a_count_of_nodes_says_whether_it_is_proved(cli, monkeypatch):
    words = "certify --set c=1 --digits 5 --nodes 1"
    assert cli(f"{words} --json", *WELL).record["nodes_proved"] is True
    certify = flintcore.certify

    def without_a_count(problem, **options):
        proved = certify(problem, **options)
        return replace(proved, proof=replace(proved.proof, nodes=None))

    monkeypatch.setattr(flintcore, "certify", without_a_count)
    assert "has 1 node (not proved)" in cli(words, *WELL).out


def test_no_solution_names_flags_and_the_symbols_that_were_solved_for():
    error = NoSolution("found none; give near= a rough value")
    message = error_record(error, Problem(WELL, constants={"c": 1}))["error"]["message"]
    assert "give --near a rough value. E has no value" in message


def test_a_sweep_reports_a_failed_point_in_its_row(cli):
    words = "solve --digits 10 --sweep c=1,4,-1,9 --at 1 --profile out.csv --plot out.svg"
    words += " --csv rows.csv"
    outcome = cli(f"{words} --json", *WELL)
    rows = outcome.records
    assert outcome.status == 3 and [row["sweep"]["value"] for row in rows] == ["1", "4", "-1", "9"]
    assert "error" in rows.pop(2)
    assert [float(row["parameters"]["E"]["value"]) for row in rows] == [1, 2, 3]
    table = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["c"] for row in table] == ["1", "4", "9"]
    assert [float(row["f"]) for row in table] == pytest.approx(
        [math.exp(-e / 2) for e in (1, 2, 3)]
    )
    table = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert [row["E"][:3] for row in table] == ["1.0", "2.0", "", "3.0"]
    assert [bool(row["error"]) for row in table] == [False, False, True, False]
    assert "<svg" in Path("out.svg").read_text()


def test_a_proved_sweep(cli):
    rows = cli("certify --digits 8 --sweep c=1:4:3 --json", *WELL).records
    for row, level in zip(rows, (1, 2), strict=True):
        lower, upper = bounds(row["parameters"]["E"])
        assert row["kind"] == "proved" and lower <= level <= upper
    *_, header, first, second = cli("certify --digits 8 --sweep c=1,4", *WELL).out.splitlines()
    assert header.split() == ["c", "E", "lower", "E", "upper"]
    assert second.split() == ["4", *(rows[1]["parameters"]["E"][key] for key in ("lower", "upper"))]


def test_jobs_give_the_serial_result(cli):
    words = "approximate vortex --order 7 --method modular --json"
    assert cli(f"{words} --jobs 2").record == cli(words).record


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result(cli, launch):
    from distributed import LocalCluster

    words = "approximate vortex --order 10 --method modular --json"
    serial = cli(words).record
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        assert launch(words, "--scheduler", cluster.scheduler_address).outcome().record == serial
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("flag", ["--csv", "--profile"])
def test_a_file_that_cannot_be_written_does_not_lose_the_result(cli, flag):
    outcome = cli(f"solve kink --digits 5 --json {flag} /dev/full")
    assert outcome.status == 2 and "cannot write" in outcome.err
    assert outcome.record["parameters"]["f'(0)"]["value"] == "1.00000"


def test_an_option_that_is_given_twice_is_refused(cli):
    outcome = cli("solve vortex --sweep n=1,2 --sweep n=3")
    assert outcome.status == 2 and "twice" in outcome.err
