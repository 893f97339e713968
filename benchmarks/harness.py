"""Measure one job in a fresh process: its time without imports, and its peak memory.

A job is a function of a module in this folder. It takes and returns JSON values; it returns a
dict, and a "seconds" entry there replaces the harness's own timing.
"""

import importlib
import importlib.util
import json
import math
import os
import pkgutil
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryFile

ROOT = Path(__file__).resolve().parent.parent
# From OEIS A256522 (Blasius) and A231786 (Thomas-Fermi), and from independent shooting.
KNOWN = {
    "vortex": "0.583189495860329278892472016747196968385546690580054793723991733163147862331917561"
    "04123500101129799",
    "blasius": "0.33205733621519629893718006201058296654709356141267981810044756401987241740180644"
    "05070490731855146368",
    "oscillator": "0.69617582076514592782875393830",
    "Thomas-Fermi": "-1.58807102261137531271868450942395010945274662167482561676567741816655",
    "thin wall": "2.040015396232993119250741315607840111194788251",
}
INSTALL = {
    "gp": "apt-get install pari-gp",
    "heyoka": "pip install --only-binary :all: heyoka",
    "scipy": "pip install scipy",
    "sympy": "pip install sympy",
    "matplotlib": "pip install matplotlib",
    "distributed": "pip install 'flintcore[dask]'",
}
# Parts of flintcore that no job uses, and whose imports would count as its memory.
UNUSED_PARTS = (".cli", "__main__", "plot", "problem.symbolic")
# A job that takes less than so many seconds is run so often, each time in its own process. The
# best counts: a shared machine has slow spells that last for seconds.
RUNS = {1.0: 9, 10.0: 5}
# A quick run tries every script on small sizes, once. Its figures say nothing about the goals.
QUICK = False


def sized(full, quick):
    return quick if QUICK else full


@dataclass
class Row:
    """One tool on one piece of work. Without `seconds`, `note` says what went wrong."""

    work: str
    tool: str
    seconds: float | None = None
    megabytes: float | None = None
    note: str = ""
    result: dict = field(default_factory=dict)
    failed: bool = False

    def __str__(self):
        figures = f"{self.seconds:8.3f} s {self.megabytes:6.0f} MB" if self.seconds else " " * 20
        return f"{self.work:<46} {self.tool:<24} {figures}  {self.note}"

    def reject(self, reason):
        """A wrong answer has no time."""
        self.seconds, self.failed, self.note = None, True, reason


@dataclass
class Target:
    """A figure from one run against its goal. `met` is None if the peer's row is missing."""

    claim: str
    goal: str
    measured: str = "not measured"
    met: bool | None = None

    def __str__(self):
        return f"{self.claim}: {self.measured} (goal: {self.goal}; {self.verdict})"

    @property
    def verdict(self):
        return {True: "met", False: "missed", None: "unknown"}[self.met]


def faster(claim, ours, theirs, least):
    """The goal that `ours` is at least `least` times faster than `theirs`."""
    target = Target(
        claim, "at most " * (least < 1) + _times(least, "g") if least != 1 else "no slower"
    )
    if ours.seconds and theirs.seconds:
        ratio = theirs.seconds / ours.seconds
        target.measured, target.met = _times(ratio, ".3g"), ratio >= least
    return _unless_stopped(target, ours)


def _times(ratio, style):
    size, way = (ratio, "faster") if ratio >= 1 else (1 / ratio, "slower")
    return f"{float(format(size, style)):g} times {way}"


def within_memory(claim, row, megabytes):
    target = Target(claim, f"under {megabytes} MB")
    if row.seconds:
        target.measured, target.met = f"{row.megabytes:.0f} MB", row.megabytes < megabytes
    return _unless_stopped(target, row)


def finishes(claim, row):
    target = Target(claim, "finishes")
    if row.seconds:
        target.measured, target.met = f"{row.seconds:.3g} s, {row.megabytes:.0f} MB", True
    return _unless_stopped(target, row)


def _unless_stopped(target, ours):
    """A row of ours that failed or ran out of time misses its goal."""
    if not ours.seconds:
        target.measured, target.met = ours.note, False
    return target


def correct_digits(text, true):
    error = abs(Fraction(text) / Fraction(true) - 1)
    return math.log10(error.denominator) - math.log10(error.numerator) if error else math.inf


def run_group(group):
    """Run a generator of rows and targets, printing each as it comes."""
    print(f"# {group.__doc__.splitlines()[0]}", flush=True)
    found = []
    for item in group():
        print(item, flush=True)
        found.append(item)
    return found


def exit_status(items):
    """1 if a job failed or gave a wrong answer. A missed goal is a result, not a failure."""
    return int(any(isinstance(item, Row) and item.failed for item in items))


def print_groups(groups):
    """What a script does when it is run alone. Only run.py rewrites the page."""
    return exit_status([item for group in groups.values() for item in run_group(group)])


def missing(peer):
    """How to install the peer, or None if it is there."""
    present = shutil.which("gp") if peer == "gp" else importlib.util.find_spec(peer)
    return None if present else f"not installed; run `{INSTALL[peer]}`"


def measure(work, tool, job, *arguments, needs=("flintcore",), cap=120, cores=1, repeat=True):
    """Run `job` ("module.function") after importing `needs`, for at most `cap` seconds."""
    for name in needs:
        peer = name.partition(".")[0]
        if peer in INSTALL and (advice := missing(peer)):
            return Row(work, tool, note=advice)
    request = {"job": job, "arguments": arguments, "needs": needs, "cores": cores, "cap": cap}
    row = _once(work, tool, request)
    if repeat and not QUICK and row.seconds:
        runs = max((count for below, count in RUNS.items() if row.seconds < below), default=1)
        again = [_once(work, tool, request) for _ in range(runs - 1)]
        row = min([row, *again], key=lambda each: each.seconds or 0)  # a failure is never hidden
    return row


def _once(work, tool, request):
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        child = subprocess.Popen(
            [sys.executable, __file__, json.dumps(request)],
            stdout=out,
            stderr=err,
            env={**os.environ, **threads, "PYTHONPATH": str(ROOT)},
            start_new_session=True,
        )
        try:
            child.wait()
        finally:
            with suppress(ProcessLookupError):  # a stopped job may leave gp or workers behind
                os.killpg(child.pid, signal.SIGKILL)
        out.seek(0)
        err.seek(0)
        output, errors = out.read(), err.read()
    if child.returncode == -signal.SIGALRM:
        return Row(work, tool, note=f"stopped after {request['cap']} s")
    if child.returncode:
        reason = errors.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        return Row(work, tool, note=f"failed: {reason[:200]}", failed=True)
    result = json.loads(output.splitlines()[-1])
    return Row(work, tool, result.pop("seconds"), result.pop("megabytes"), result=result)


def _import_all(name):
    module = importlib.import_module(name)
    if name == "flintcore":  # it loads its parts, and builds its grammar's tables, on first use
        for part in pkgutil.walk_packages(module.__path__, "flintcore."):
            if not any(word in part.name for word in UNUSED_PARTS):
                with suppress(ImportError):  # a part that the job needs will fail there
                    importlib.import_module(part.name)
        importlib.import_module("flintcore.problem.syntax")._parser()


def _peak_megabytes():
    """Of this process or its largest child."""
    own, children = (
        resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    with suppress(OSError):  # Linux counts the parent's size in ru_maxrss, but not here
        own = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return max(own, children)


def _serve(request):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-request["cores"] :])
    for name in request["needs"]:
        if name != "gp":
            _import_all(name)
    module, _, function = request["job"].partition(".")
    job = getattr(importlib.import_module(module), function)
    signal.alarm(request["cap"])  # its default action ends even a long call into C
    started = time.perf_counter()
    result = job(*request["arguments"])
    seconds = time.perf_counter() - started
    signal.alarm(0)
    print(json.dumps({"seconds": seconds, **result, "megabytes": _peak_megabytes()}))


if __name__ == "__main__":
    _serve(json.loads(sys.argv[1]))
