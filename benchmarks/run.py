"""Run the benchmarks, and write their tables and plot into docs/benchmarks.md.

Each group's last results are kept in benchmarks/results.json, so groups can be run one at a time.
"""

import argparse
import inspect
import json
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from importlib import metadata
from pathlib import Path
from tempfile import mkdtemp

import digits
import exact
import harness
from harness import ROOT, Row, Target

GROUPS = exact.GROUPS | digits.GROUPS
PLOT = "time-against-digits.png"
PLOTTED = {
    "flintcore solve": "o-",
    "flintcore certify": "s-",
    "heyoka, staged": "^--",
    "heyoka, plain": "v--",
    "mpmath, staged": "x--",
    "scipy solve_bvp": "D",
}
START, END = "<!-- results: start -->", "<!-- results: end -->"


def machine():
    """The hardware and the versions, as one sentence."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"Python {platform.python_version()}"]
    for name in ("python-flint", "gmpy2", "heyoka", "mpmath", "scipy", "sympy", "dask"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    if not harness.missing("gp"):
        versions.append("PARI/GP " + subprocess.getoutput("gp --version-short"))
    hardware = f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
    return f"{hardware}; {', '.join(versions)}"


def table(header, lines):
    cells = [header, ["---"] * len(header), *lines]
    return "".join(f"| {' | '.join(c.replace('|', '/') for c in line)} |\n" for line in cells)


def row_cells(row):
    if not row.seconds:
        return [row.work, row.tool, "", "", row.note]
    seconds = f"{row.seconds:.3g}" if row.seconds < 100 else f"{row.seconds:.0f}"
    return [row.work, row.tool, seconds, f"{row.megabytes:.0f}", row.note]


def spliced(text, results, has_plot):
    """The page, with new results between its markers."""
    before, _, rest = text.partition(START)
    return f"{before}{START}\n\n{report(results, has_plot)}\n{END}{rest.partition(END)[2]}"


def report(results, has_plot):
    names = [name for name in GROUPS if name in results]
    targets = [Target(**target) for name in names for target in results[name]["targets"]]
    parts = []
    if targets:
        lines = [[each.claim, each.measured, each.goal, each.verdict] for each in targets]
        parts += ["## Goals\n", table(["Work", "Measured", "Goal", "Verdict"], lines)]
    if has_plot:
        parts.append(f"![Time against digits for the vortex]({PLOT})\n")
    machines = list(dict.fromkeys(results[name]["machine"] for name in names))
    for name in names:
        title, _, text = inspect.getdoc(GROUPS[name]).partition("\n\n")
        where = f" on machine {machines.index(results[name]['machine']) + 1}" * (len(machines) > 1)
        lines = [row_cells(Row(**row)) for row in results[name]["rows"]]
        parts += [
            f"## {title}\n",
            f"{text}\nGroup `{name}`, run on {results[name]['date']}{where}.\n".lstrip(),
            table(["Work", "Tool", "Seconds", "MB", "Notes"], lines),
        ]
    listed = "".join(f"{number}. {text}.\n" for number, text in enumerate(machines, 1))
    return "\n".join([*parts, "## Hardware\n", listed])


def plot(results, path):
    """Draw the vortex's rows; False if there are none, or no matplotlib."""
    curves = {tool: {} for tool in PLOTTED}
    for name in filter(results.__contains__, GROUPS):
        for row in results[name]["rows"]:
            if (
                row["seconds"]
                and row["result"].get("problem") == "vortex"
                and row["tool"] in curves
            ):
                curves[row["tool"]].setdefault(row["result"]["digits"], row["seconds"])
    if not any(curves.values()):
        return False
    if advice := harness.missing("matplotlib"):
        print(f"no plot: matplotlib is {advice}", file=sys.stderr)
        return False
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for tool, points in curves.items():
        if points:
            axes.loglog(*zip(*sorted(points.items()), strict=True), PLOTTED[tool], label=tool)
    ticks = sorted({count for points in curves.values() for count in points})
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="digits of k", ylabel="seconds on one core", title="The vortex, n = 1")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)
    return True


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, in a temporary folder")
    parser.add_argument("--into", type=Path, help="write under this folder instead")
    parser.add_argument("--page-only", action="store_true", help="run nothing; rewrite the page")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no group {', '.join(sorted(unknown))}; choose from {', '.join(GROUPS)}")
    return options


def write_page(results, docs):
    page = docs / "benchmarks.md"
    text = page.read_text() if page.exists() else "# Benchmarks\n"
    if START not in text or END not in text:
        text += f"\n{START}\n{END}\n"
    page.write_text(spliced(text, results, plot(results, docs / PLOT)))
    print(f"wrote {page}")


def main():
    options = parse_arguments()
    harness.QUICK = options.quick
    into = options.into or (Path(mkdtemp(prefix="flintcore-")) if options.quick else ROOT)
    store, docs = into / "benchmarks" / "results.json", into / "docs"
    for folder in (store.parent, docs):
        folder.mkdir(parents=True, exist_ok=True)
    results = json.loads(store.read_text()) if store.exists() else {}
    status = 0
    for name in [] if options.page_only else options.groups or GROUPS:
        items = harness.run_group(GROUPS[name])
        status |= harness.exit_status(items)
        results[name] = {
            "date": date.today().isoformat(),
            "machine": machine(),
            "rows": [asdict(item) for item in items if isinstance(item, Row)],
            "targets": [asdict(item) for item in items if isinstance(item, Target)],
        }
        store.write_text(json.dumps(results, indent=1) + "\n")
        write_page(results, docs)
    if options.page_only:
        write_page(results, docs)
    return status


if __name__ == "__main__":
    sys.exit(main())
