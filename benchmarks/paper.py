"""Recompute every number of the paper from the catalogue, and compare.

    python benchmarks/paper.py [--markdown] [SECTION ...]

The paper is Boisseau, Forgacs and Giacomini, "An analytical approximation scheme to two point
boundary value problems of ordinary differential equations". It sometimes truncates and sometimes
rounds, so two units in its last place are allowed. The exit status is 1 if any entry differs that
is not listed in KNOWN, or if one listed there agrees.
"""

import argparse
import sys
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import flintcore as fc

# Columns n = 1 to 4; the last row is the paper's numerical value.
TABLE_I = """
3    0.585         -             -              -
4    0.5831        -             0.021          -
5    0.58315       0.1527        0.025          -
6    0.583190      0.1529        0.0264         0.0028
7    0.5831894     0.15310       0.026183       0.0034
8    0.5831894936  0.15309       0.026185       0.0033
num  0.5831894959  0.1530991029  0.02618342072  0.00332717340
"""
# beta, then N = 3, 4, 5 and 10, and the value from the literature.
TABLE_II = """
0.2    0.51  0.562  0.5598  0.5591455  0.5591463
1      0.78  0.704  0.6984  0.6961795  0.6961758
2      0.90  0.813  0.8065  0.8037773  0.8037707
4      1.08  0.965  0.9548  0.9515767  0.9515685
100    2.85  2.56   2.502   2.4983125  2.4997088
400    4.49  4.02   3.931   3.930989   3.9309313
2000   7.65  6.86   6.692   6.694321   6.6942209
40000  20.7  18.6   18.13   18.13751   18.137229
2e6    76.3  68.4   66.76   -          -
2e9    763   684    667.6   -          -
"""
# beta, then c1 and c2, their numerical values, d1 and d2, and their numerical values.
TABLE_III = """
0   -       -       -       -       0.3329  0.1523  0.33333333  0.16666667
1   0.8542  0.5007  0.8532  0.5000  0.7343  0.3422  0.7318      0.3409
2   1.0996  0.6169  1.0993  0.6166  1.0692  0.4501  1.0683      0.4491
3   1.2846  0.6975  1.2843  0.6969  1.4025  0.5350  1.4003      0.5321
4   1.4393  0.7609  1.4387  0.7597  1.7406  0.6100  1.7339      0.5997
5   1.5748  0.8137  1.5741  0.8119  2.0872  0.6901  2.0701      0.6567
6   1.6972  0.8595  1.6962  0.8569  2.4421  0.7834  2.4091      0.7060
7   1.8097  0.9001  1.8082  0.8967  2.8035  0.8938  2.7503      0.7492
10  2.1052  1.0011  2.1024  0.9944  3.6269  0.9678  3.7850      0.8542
"""
SEXTIC = (
    "-6408*E^6 + 12960*E^5*beta + 2356*E^4 - 2976*E^3*beta - 2880*E^2*beta^2 - 266*E^2"
    " + 168*E*beta + 25"
)

KNOWN = {
    "vortex N=2 weight 2: polynomial",
    "vortex N=2 weight 2: k",
    "vortex N=2 weight 2: spurious k",
    "skyrmion N=2 weight 2: k",
    "skyrmion N=3 weight 2: k",
}


@dataclass(frozen=True)
class Entry:
    label: str
    ours: str
    paper: str
    agrees: bool
    note: str = ""

    @property
    def is_expected(self):
        return self.agrees != (self.label in KNOWN)

    @property
    def verdict(self):
        word = "agrees" if self.agrees else "differs, as documented"
        word = word if self.is_expected else "NOW AGREES" if self.agrees else "DIFFERS"
        return f"{word} ({self.note})" if self.note else word


def rows_of(table):
    return [line.split() for line in table.strip().splitlines()]


def number(label, ours, paper, note=""):
    place = Decimal(paper).as_tuple().exponent
    agrees = abs(ours.value - Fraction(paper)) <= 2 * Fraction(10) ** place
    return Entry(label, f"{float(ours):.{2 - place}f}", paper, agrees, note)


def formula(label, ours, paper):
    return Entry(label, str(ours), paper, str(ours) == paper)


def root(label, compute, **paper):
    """The root chosen with no hint if that is the paper's, and else the nearest to the paper's."""
    note = ""
    for near in (None, paper):
        try:
            found = compute(near).parameters
        except fc.NoSolution as error:
            note = "with near=; no root without"
            entries = [
                Entry(f"{label}: {n}", "none", x, False, str(error)) for n, x in paper.items()
            ]
            continue
        entries = [number(f"{label}: {n}", found[n], x, note) for n, x in paper.items()]
        if all(entry.agrees for entry in entries):
            break
        note = f"with near=; {', '.join(entry.ours for entry in entries)} without"
    return entries


def approximated(label, problem, order, weight=1, **paper):
    orders = ",".join(map(str, order)) if isinstance(order, tuple) else order
    label = f"{label} N={orders}" + (f" weight {weight}" if weight > 1 else "")
    return root(
        label, lambda near: fc.approximate(problem, order=order, weight=weight, near=near), **paper
    )


def solved(label, problem, **paper):
    try:
        solution = fc.solve(problem, digits=14)
        found = {
            n: (solution.parameters if n in solution.parameters else solution.integrals)[n]
            for n in paper
        }
    except fc.FlintcoreError as error:
        return [Entry(f"{label} num: {n}", "none", x, False, str(error)) for n, x in paper.items()]
    return [number(f"{label} num: {name}", found[name], value) for name, value in paper.items()]


def polynomials():
    vortex = fc.catalogue("vortex")
    first = fc.approximate(vortex, order=1, weight=2)
    yield formula("vortex N=1 weight 2: polynomial", first.polynomial, "8*k^2 - 3")
    yield formula("vortex N=1 weight 2: G_10", first.coefficients[1, 0], "-k")
    yield formula("vortex N=1 weight 2: G_12", first.coefficients[1, 2], "3/(8*k)")
    yield number("vortex N=1 weight 2: k", first.parameters["k"], "0.612")
    second = fc.approximate(vortex, order=2)
    yield formula("vortex N=2: polynomial", second.polynomial, "320*k^4 + 112*k^2 - 81")
    for (i, j), text, value in (
        ((1, 0), "k*(80*k^2 + 1)/D", lambda k: k * (80 * k**2 + 1)),
        ((2, 0), "-2*k^2*(20*k^2 + 7)/D", lambda k: -2 * k**2 * (20 * k**2 + 7)),
        ((2, 2), "81/(8*D)", lambda k: Fraction(81, 8)),
    ):
        ours = second.coefficients[i, j]
        # Two quotients of these degrees that agree at twelve points are equal.
        same = all(ours(k) * (13 - 40 * k**2) == value(k) for k in range(1, 13))
        yield Entry(f"vortex N=2: G_{i}{j}, D = 13 - 40*k^2", str(ours), text, same)
    yield number("vortex N=2: k", second.parameters["k"], "0.598")
    heavy = fc.approximate(vortex, order=2, weight=2)
    sextic = "3840*k^6 - 2400*k^4 + 368*k^2 + 1"
    yield formula("vortex N=2 weight 2: polynomial", heavy.polynomial, sextic)
    yield number("vortex N=2 weight 2: k", heavy.parameters["k"], "0.587")
    spurious = min(heavy.roots, key=lambda each: abs(float(each) - 0.531))
    yield number("vortex N=2 weight 2: spurious k", spurious, "0.531")
    ours = fc.approximate(fc.catalogue("oscillator", beta=0), order=3, symbols=["beta"], near=0.5)
    negated = SEXTIC[1:].replace(" + ", " ~ ").replace(" - ", " + ").replace(" ~ ", " - ")
    yield Entry(
        "oscillator N=3: sextic",
        str(ours.polynomial),
        SEXTIC,
        str(ours.polynomial) == negated,
        "up to sign",
    )
    yield number("oscillator beta=0 N=3: E", ours.parameters["E"], "0.5166")


def table_i():
    for order, *values in rows_of(TABLE_I)[:-1]:
        for n, value in enumerate(values, 1):
            if value != "-":
                yield from approximated(
                    f"vortex n={n}", fc.catalogue("vortex", n=n), int(order), k=value
                )


def table_ii():
    rows = rows_of(TABLE_II)
    betas = ["0", *(row[0] for row in rows)]
    followed = fc.follow(fc.catalogue("oscillator"), "beta", betas, order=3, near="0.5166")
    for (beta, third, *higher, _), result in zip(rows, followed[1:], strict=True):
        label, problem = f"oscillator beta={beta}", fc.catalogue("oscillator", beta=beta)
        yield number(f"{label} N=3: E", result.parameters["E"], third, "followed from beta=0")
        for order, value in zip((4, 5, 10), higher, strict=True):
            if value != "-":
                yield from approximated(label, problem, order, E=value)


def table_iii():
    for beta, c1, c2, _, _, d1, d2, _, _ in rows_of(TABLE_III):
        for name, paper in (
            ("nielsen-olesen", {"c1": c1, "c2": c2}),
            ("monopole", {"d1": d1, "d2": d2}),
        ):
            if "-" not in paper.values():
                problem = fc.catalogue(name, beta=beta)
                yield from approximated(f"{name} beta={beta}", problem, (3, 4), **paper)


def text():
    skyrmion = fc.catalogue("skyrmion")
    for order, value in ((2, "-2.084"), (3, "-1.996"), (4, "-2.003")):
        yield from approximated("skyrmion", skyrmion, order, 2, k=value)
    yield from approximated("polchinski", fc.catalogue("polchinski"), 6, k="-1.22859876")
    yield from approximated("wegner-houghton", fc.catalogue("wegner-houghton"), 6, k="-0.46144")
    for name, order, weight, at, value in (
        ("skyrmion", 9, 1, {"k": "-2.00752822"}, "1.22"),
        ("monopole", 10, 2, {"d1": "0.7318", "d2": "0.3409"}, "1.2136"),
    ):
        options = {"order": order, "weight": weight, "at": at}
        yield from root(
            f"{name} N={order} weight {weight}",
            lambda near, name=name, options=options: fc.approximate_integral(
                fc.catalogue(name), "energy", near=near, **options
            ),
            energy=value,
        )


def true_values():
    for n, value in enumerate(rows_of(TABLE_I)[-1][1:], 1):
        yield from solved(f"vortex n={n}", fc.catalogue("vortex", n=n), k=value)
    for beta, *_, value in rows_of(TABLE_II):
        if value != "-":
            yield from solved(
                f"oscillator beta={beta}", fc.catalogue("oscillator", beta=beta), E=value
            )
    for beta, _, _, c1, c2, _, _, d1, d2 in rows_of(TABLE_III):
        for name, paper in (
            ("nielsen-olesen", {"c1": c1, "c2": c2}),
            ("monopole", {"d1": d1, "d2": d2}),
        ):
            if "-" not in paper.values():
                yield from solved(f"{name} beta={beta}", fc.catalogue(name, beta=beta), **paper)
    yield from solved("skyrmion", fc.catalogue("skyrmion"), k="-2.007", energy="1.23")
    yield from solved("monopole beta=1", fc.catalogue("monopole", beta=1), energy="1.237")
    yield from solved("polchinski", fc.catalogue("polchinski"), k="-1.22859820")
    yield from solved("wegner-houghton", fc.catalogue("wegner-houghton"), k="-0.461533")


SECTIONS = {
    "polynomials": polynomials,
    "table-1": table_i,
    "table-2": table_ii,
    "table-3": table_iii,
    "text": text,
    "num": true_values,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--markdown", action="store_true", help="print Markdown tables")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    line = "| {} | {} | {} | {} |" if options.markdown else "{:<42} {:<18} {:<16} {}"
    entries = []
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n\n" + line.format("entry", "ours", "paper", "verdict"))
        if options.markdown:
            print(line.format(*["---"] * 4))
        for entry in SECTIONS[name]():
            print(line.format(entry.label, entry.ours, entry.paper, entry.verdict), flush=True)
            entries.append(entry)
    surprises = sum(not entry.is_expected for entry in entries)
    agreeing = sum(entry.agrees for entry in entries)
    print(f"\n{agreeing} of {len(entries)} entries agree; {surprises} verdicts are unexpected.")
    return int(surprises > 0)


if __name__ == "__main__":
    sys.exit(main())
