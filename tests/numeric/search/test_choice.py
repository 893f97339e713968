"""Which solution the search finds, on problems that shots from one end miss."""

import pytest

import flintcore as fc

BRATU = fc.Problem("y'' + exp(y) = 0", ["y(0) = 0", "y(1) = 0"], integrals={"area": "y"})
RADIAL = ["u'(0) = 0", "V'(0) = 0", "u(inf) = 0", "V(inf) = 0"]


def value(equations, conditions, name, **options):
    return float(fc.solve(fc.Problem(equations, conditions), digits=12, **options)[name])


@pytest.mark.slow
def test_a_system_gives_its_smallest_positive_solution():
    problem = fc.Problem(
        [
            "a'' + 2a'/r - a + a^3 + b^2 a/8 + b/8 = 0",
            "b'' + 2b'/r - 2b + b^3 + a^2 b/8 + a/8 = 0",
        ],
        ["a'(0) = 0", "b'(0) = 0", "a(inf) = 0", "b(inf) = 0"],
    )
    found = fc.solve(problem, digits=8).parameters
    assert [float(each) for each in found.values()] == pytest.approx([4.325, 0.081], abs=1e-3)
    hinted = fc.solve(problem, digits=8, near={"a(0)": 4.5, "b(0)": -6})
    assert float(hinted["a(0)"]) == pytest.approx(4.459, abs=1e-3)


@pytest.mark.parametrize("near", [{"y(0.5)": 4}, {"y'(1)": -10}, {"area": 2.5}])
def test_near_may_name_any_quantity(near):
    assert float(fc.solve(BRATU, digits=8, near=near)["y(0.5)"]) == pytest.approx(4.0914672462)


@pytest.mark.slow
def test_a_hint_for_every_value_at_the_start_leads_to_its_solution():
    gelfand = "y'' + 2 y'/r + 2 exp(y) = 0", ["y'(0) = 0", "y(1) = 0"]
    assert value(*gelfand, "y(0)", near={"y(0)": 9.7}) == pytest.approx(9.6187146)
    assert value(*gelfand, "y(0)", near={"y(0)": 6}) == pytest.approx(4.6663755)


def test_a_bounce_whose_path_bends():
    equations = [
        "a'' + 2 a'/r = -a + a^3 + 1.2 a b^2",
        "b'' + 2 b'/r = -0.9 b + 0.88 b^3 + 1.2 a^2 b",
    ]
    conditions = ["a'(0) = 0", "b'(0) = 0", "a(inf) = 0", "b(inf) = sqrt(0.9/0.88)"]
    assert value(equations, conditions, "a(0)") == pytest.approx(1, abs=1e-7)


def test_an_eigenproblem_has_no_list_of_solutions():
    with pytest.raises(fc.InputError, match="spectrum"):
        fc.solutions(fc.Problem("-y'' = E y", ["y(0) = 0", "y(1) = 0"]))


@pytest.mark.parametrize("nodes", [2, 9])
def test_any_number_of_nodes_on_an_interval(nodes):
    slope = value("y'' + y^3 = 0", ["y(0) = 0", "y(1) = 0"], "y'(0)", nodes=nodes)
    assert slope == pytest.approx(9.72298103 * (nodes + 1) ** 2)


def test_solutions_lists_both_of_bratus():
    middles = [float(each["y(0.5)"]) for each in fc.solutions(BRATU, digits=10)]
    assert middles == pytest.approx([0.1405392144, 4.0914672462])


@pytest.mark.slow
def test_solutions_lists_the_three_of_the_catalyst_pellet():
    pellet = fc.Problem(
        "y'' + 2 y'/r = 0.36 y exp(8 (1 - y)/(1 + (1 - y)/5))", ["y'(0) = 0", "y(1) = 1"]
    )
    centres = sorted(float(each["y(0)"]) for each in fc.solutions(pellet, digits=8))
    assert centres == pytest.approx([8.4687906e-5, 0.36363044, 0.90714019])


def test_a_stiff_layer_on_a_half_line():
    stiff = fc.Problem("f''/10^6 + f' - f = -exp(-x)", ["f(0) = 0", "f(inf) = 0"])
    closed = "(10^6 (1 + sqrt(1 + 4/10^6))/2 - 1)/(2 - 1/10^6)"
    assert abs(fc.solve(stiff, digits=20)[f"f'(0)/({closed})"].value - 1) < 1e-20


def test_the_rotating_disc_in_its_own_frame():
    equations = ["F'' = F^2 - (G + 1)^2 + H F'", "G'' = 2 F (G + 1) + H G'", "H' = -2 F"]
    conditions = ["F(0) = 0", "G(0) = 0", "H(0) = 0", "F(inf) = 0", "G(inf) = -1"]
    assert value(equations, conditions, "F'(0)") == pytest.approx(0.510232618867)


def test_a_wall_far_from_the_centre():
    # The thin-wall formula puts it at r = 3 sigma/epsilon = 1000, to within a few widths.
    wall = fc.Problem("f'' + 3 f'/r = f - 3 f^2 + 1.998 f^3", ["f'(0) = 0", "f(inf) = 0"])
    inside, outside = fc.solve(wall, digits=8).profile["f"]([985, 1015])
    assert (float(inside), float(outside)) == pytest.approx((1.002, 0), abs=1e-3)


def test_a_soliton_that_no_bump_leads_to():
    equations = ["u'' + 2u'/r = 2 (V - E) u", "V'' + 2V'/r = u^2"]
    assert value(equations, ["u(0) = 1", *RADIAL], "E") == pytest.approx(-0.6922287, abs=1e-6)


@pytest.mark.slow
def test_a_normalised_soliton_with_a_coulomb_tail():
    equations = ["u'' + 2u'/r = 2 (V - E) u", "V'' + 2V'/r = 4 pi u^2"]
    energy = value(equations, [*RADIAL, "integral(4 pi r^2 u^2) = 1"], "E")
    assert energy == pytest.approx(-0.16276921, abs=1e-8)


def test_a_coulomb_tail_beside_a_source_that_has_died_away():
    conditions = ["a(1) = 1", "b(1) = 0", "a(inf) = 0", "b(inf) = 0"]
    assert value(["a'' = a", "b'' + 2 b'/x = -a"], conditions, "b'(1)") == pytest.approx(2)


def test_a_parameter_that_an_integral_fixes():
    conditions = ["y(0) = 0", "y(1) = 0", "integral(sqrt(1 + y'^2)) = 2"]
    assert value("a y'' = sqrt(1 + y'^2)", conditions, "a sinh(1/(2a))") == pytest.approx(1)


def test_of_a_pair_the_positive_one_is_meant():
    assert value("f'' = f - f^3", ["f'(0) = 0", "f(inf) = 0"], "f(0)") == pytest.approx(2**0.5)
    assert value("y'' + 20 sin(y) = 0", ["y'(0) = 0", "y'(1) = 0"], "y(0)") > 0


def test_an_excited_state_loads_again(tmp_path):
    excited = fc.solve("townes", nodes=2, digits=12)
    excited.save(tmp_path / "excited.json")
    loaded = fc.load_result(tmp_path / "excited.json")
    assert float(loaded.refined(15)["f(0)"]) == pytest.approx(4.1500940)


def test_a_condition_at_a_singular_end_is_read_inside_a_narrow_layer():
    problem = fc.Problem("y'' + 2 y'/r = -1e24 exp(-1e8 r) - 3, y'(0) = 0, y(1) = 0")
    assert float(fc.solve(problem, digits=8)["y'(1)"]) == pytest.approx(-3)


def test_growth_from_initial_values_is_not_called_a_family():
    with pytest.raises(fc.LimitReached, match="divide the growth out"):
        fc.solve("y'' = y, y(0) = 1, y'(0) = 0, 0 < x < 50", digits=5)
    u = fc.solve("u'' + 2 u' = 0, u(0) = 1, u'(0) = -1, 0 < x < 50", digits=10)  # y = exp(x) u
    assert float(u["u(50)"]) == pytest.approx(0.5)
