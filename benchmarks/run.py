"""Run the benchmarks, and write docs/benchmarks.md and its plot: python benchmarks/run.py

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

import digits
import exact
import harness
from harness import ROOT, Row, Target

GROUPS = exact.GROUPS | digits.GROUPS
LONG = exact.LONG | digits.LONG
PLOT = "time-against-digits.png"
PLOTTED = ("flintcore solve", "flintcore certify", "heyoka", "mpmath", "scipy solve_bvp")

METHOD = f"""## Method

```sh
python benchmarks/run.py            # the default groups; rewrites this page
python benchmarks/run.py all        # also the long ones: {", ".join(sorted(LONG))}
python benchmarks/exact.py cores    # one group, printed only
```

Each row runs in a fresh process, pinned to one core unless it says otherwise. Times are wall-clock
and leave out imports. A row under {harness.REPEAT_BELOW:g} s is the best of three processes. Memory
is the peak resident size, imports included. Every ratio compares rows of one run. An answer is
checked before its time is kept. A missing peer's row says how to install it.
"""


def machine():
    """The hardware and the versions, as one sentence."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"Python {platform.python_version()}"]
    for name in ("python-flint", "gmpy2", "heyoka", "mpmath", "scipy", "sympy"):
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


def page(results, has_plot):
    names = [name for name in GROUPS if name in results]
    targets = [Target(**target) for name in names for target in results[name]["targets"]]
    parts = [
        "# Benchmarks\n",
        "`benchmarks/run.py` writes this page, rows that we lose included.\n",
    ]
    if targets:
        lines = [[each.claim, each.measured, each.goal, each.verdict] for each in targets]
        parts.append(table(["Work", "Measured", "Goal", "Verdict"], lines))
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
    return "\n".join([*parts, METHOD, "## Hardware\n", listed])


def plot(results, path):
    """Draw the vortex's rows; False if there are none, or no matplotlib."""
    curves = {tool: {} for tool in PLOTTED}
    for group in results.values():
        for row in group["rows"]:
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
    for (tool, points), style in zip(curves.items(), ("o-", "s-", "^--", "v--", "D"), strict=True):
        if points:
            axes.loglog(*zip(*sorted(points.items()), strict=True), style, label=tool)
    ticks = sorted({count for points in curves.values() for count in points})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="digits of k", ylabel="seconds on one core", title="The vortex, n = 1")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--into", type=Path, default=ROOT, help="write under this folder instead")
    parser.add_argument("--page-only", action="store_true", help="run nothing; rewrite the page")
    options = harness.chosen_groups(parser, GROUPS, LONG)
    store, docs = options.into / "benchmarks" / "results.json", options.into / "docs"
    for folder in (store.parent, docs):
        folder.mkdir(parents=True, exist_ok=True)
    results = json.loads(store.read_text()) if store.exists() else {}
    status = 0
    for name in [] if options.page_only else options.groups:
        items = harness.run_group(GROUPS[name])
        status |= harness.exit_status(items)
        results[name] = {
            "date": date.today().isoformat(),
            "machine": machine(),
            "rows": [asdict(item) for item in items if isinstance(item, Row)],
            "targets": [asdict(item) for item in items if isinstance(item, Target)],
        }
        store.write_text(json.dumps(results, indent=1) + "\n")
    (docs / "benchmarks.md").write_text(page(results, plot(results, docs / PLOT)))
    print(f"wrote {docs / 'benchmarks.md'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
