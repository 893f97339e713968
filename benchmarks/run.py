"""Run the benchmarks, and write their tables and plot into docs/benchmarks.md."""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from contextlib import suppress
from importlib import metadata
from itertools import groupby
from pathlib import Path

import cases
import digits
import everyday
import exact
import growth
import harness
import orbits
import specialists
import uncompiled

GROUPS = {
    "digits": digits.many_digits,
    "orbits": orbits.finite_domains,
    "everyday": everyday.everyday_digits,
    "specialists": specialists.specialists,
    "collections": cases.public_collections,
    "exact": exact.exact_route,
    "orders": exact.high_orders,
    "uncompiled": uncompiled.without_a_compiler,
    "growth": growth.growth,
}
PAGE = harness.ROOT / "docs" / "benchmarks.md"
PACKAGES = "python-flint gmpy2 numpy heyoka mpmath scipy pyslise cosmoTransitions sympy dask"


def machine():
    """The hardware and the versions, as one sentence."""
    from flintcore.series.native import kernel_name

    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"flintcore with its {kernel_name()} kernel", f"Python {platform.python_version()}"]
    for name in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    if not harness.missing("gp"):
        versions.append("PARI/GP " + subprocess.getoutput("gp --version-short"))
    hardware = f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
    return f"{hardware}; {', '.join(versions)}.\n"


def tables(lines):
    """Markdown, with a new table wherever the headings change."""
    parts = []
    for headings, members in groupby(lines, lambda line: list(line.cells)):
        rows = [headings, ["---"] * len(headings), *(line.cells.values() for line in members)]
        cells = ((cell.replace("|", r"\|") for cell in row) for row in rows)
        parts.append("".join(f"| {' | '.join(row)} |\n" for row in cells))
    return "\n".join(parts)


def spliced(page, name, text):
    """The page, with this text between the markers of that name."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    return f"{page[: page.index(start)]}{start}\n\n{text}\n{page[page.index(end) :]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, once; write nothing")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no group {', '.join(sorted(unknown))}; choose from {', '.join(GROUPS)}")
    harness.QUICK, failed = options.quick, False
    for name in options.groups or GROUPS:
        print(f"# {name}", flush=True)
        lines, started = [], time.monotonic()
        for line in GROUPS[name]():
            print(line, flush=True)
            lines.append(line)
        print(f"# {name} took {time.monotonic() - started:.0f} s", flush=True)
        failed |= any(line.failed for line in lines)
        if not options.quick:
            page = spliced(PAGE.read_text("utf-8"), name, tables(lines))
            PAGE.write_text(spliced(page, "machine", machine()), "utf-8")
            if name == "digits":
                digits.plot(PAGE.with_name(digits.PLOT))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
