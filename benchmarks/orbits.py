"""Finite intervals and periodic orbits in many digits, against a shooting script for heyoka."""

import math
from functools import cache

from digits import confirming
from harness import checked, comparison, measure, sized


class Lorenz:
    """The shortest periodic orbit. The unknowns are x, y and the period, where z = 27."""

    title, known = "Shortest Lorenz orbit", "1.5586522107161747275678702092"
    text = (
        ["x' = 10 (y - x)", "y' = 28 x - y - x z", "z' = x y - 8 z/3"],
        ["x(0) = x(T)", "y(0) = y(T)", "z(0) = 27", "z(T) = 27"],
    )
    guess = {"x(0)": "-13.8", "y(0)": "-19.6", "T": "1.56"}
    needs_guess = True

    @staticmethod
    def rates(solver, x, y, z):
        return [10 * (y - x), 28 * x - y - x * z, x * y - z * (solver.number(8) / 3)]

    @staticmethod
    def misses(solver, x, y, period):
        start = [x, y, solver.number(27)]
        return [a - b for a, b in zip(solver.flow(start, period), start, strict=True)]


class VanDerPol:
    """The limit cycle at mu = 1. The unknowns are the amplitude and the period."""

    title, known = "Van der Pol's cycle", "6.6632868593231301896996820305"
    text = (["y'' = (1 - y^2) y' - y"], ["y(0) = y(T)", "y'(0) = 0", "y'(T) = 0"])
    guess = {"y(0)": "2.01", "T": "6.66"}
    needs_guess = True

    @staticmethod
    def rates(solver, y, slope):
        return [slope, (1 - y * y) * slope - y]

    @staticmethod
    def misses(solver, height, period):
        y, slope = solver.flow([height, solver.number(0)], period)
        return [y - height, slope + 0]


class Troesch:
    """At mu = 5. The unknown is the first slope."""

    title, known = "Troesch, mu = 5", "0.0457504614063187"
    text = (["y'' = 5 sinh(5 y)"], ["y(0) = 0", "y(1) = 1"])
    guess = {"y'(0)": "0.0458"}
    needs_guess = False

    @staticmethod
    def rates(solver, y, slope):
        return [slope, 5 * solver.heyoka.sinh(5 * y)]

    @staticmethod
    def misses(solver, slope):
        return [solver.flow([solver.number(0), slope], solver.number(1))[0] - 1]


PROBLEMS = {"lorenz": Lorenz, "troesch": Troesch, "van der pol": VanDerPol}
DIGITS = {"lorenz": 100, "troesch": 100, "van der pol": 300}


class Integrator:
    """heyoka's Taylor integrator at one precision, compiled once for all the shots."""

    def __init__(self, problem, digits):
        import heyoka

        heyoka.llvm_state.set_diskcache_enabled(False)  # compilation counts in every run
        self.heyoka, self.bits = heyoka, math.ceil(digits * math.log2(10))
        count = problem.rates.__code__.co_argcount - 1
        variables = heyoka.make_vars(*(f"y{i}" for i in range(count)))
        system = list(zip(variables, problem.rates(self, *variables), strict=True))
        self.integrator = heyoka.taylor_adaptive(
            system, [self.number(0)] * count, fp_type=heyoka.real, compact_mode=True, opt_level=0
        )

    def number(self, value):
        return self.heyoka.real(str(value), self.bits)

    def flow(self, state, end):
        self.integrator.time = self.number(0)
        self.integrator.state[:] = state
        self.integrator.propagate_until(end)
        return list(self.integrator.state)


def by_heyoka(name, digits):
    """A job: Newton's method in stages of precision, of which the last keeps the old Jacobian."""
    import mpmath

    problem, stages = PROBLEMS[name], [digits + 6]
    while stages[-1] > 40:
        stages.append(math.ceil(stages[-1] / 1.7))
    mpmath.mp.dps = stages[0] + 10
    values, inverse = mpmath.matrix(list(map(mpmath.mpf, problem.guess.values()))), None
    for stage in reversed(stages):
        solver = Integrator(problem, stage)

        def misses(point, solver=solver):
            found = problem.misses(solver, *map(solver.number, point))
            return mpmath.matrix([mpmath.mpf(str(each)) for each in found])

        last, nudge = 1, mpmath.mpf(10) ** (-stage // 2)
        for count in range(30):
            missed = misses(values)
            if stage == stages[-1] or (count == 1 and stage != stages[0]):
                unit = mpmath.eye(len(values))
                columns = [misses(values + nudge * unit[:, k]) - missed for k in range(len(values))]
                inverse = (mpmath.matrix([list(each) for each in columns]).T / nudge) ** -1
            step = inverse * missed
            values, size = values - step, mpmath.norm(step)
            if count and size * size / last < mpmath.mpf(10) ** (4 - stage):
                break
            last = size
    return {"value": str(values[len(values) - 1])}


def answer(name, digits):
    """A job. The peer's guess is given only where it chooses among many orbits."""
    import flintcore as fc

    problem = PROBLEMS[name]
    near = problem.guess if problem.needs_guess else None
    solution = fc.solve(fc.Problem(*problem.text), digits=digits, near=near)
    return {"value": str(solution[list(problem.guess)[-1]].value)}


@cache
def ours(name, digits):
    known = PROBLEMS[name].known
    return checked(measure("orbits.answer", name, digits), known, min(digits, len(known) - 5))


def finite_domains():
    for name, problem in PROBLEMS.items():
        digits = sized(DIGITS[name], 20)
        theirs = measure("orbits.by_heyoka", name, digits, needs=("heyoka", "mpmath"))
        theirs = confirming(ours(name, digits), digits, theirs)
        yield comparison(
            f"{problem.title}, `solve`, {digits} digits", ours(name, digits), "heyoka", theirs
        )
