"""Measure one job in a fresh process: its time without imports, and its peak memory.

A job is a function of a module in this folder. It takes and returns JSON values; it returns a
dict, and a "seconds" entry there replaces the harness's own timing.
"""

import gc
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
AUTO = Path("/usr/lib/auto-07p/lib")  # where Debian puts its object files
INSTALL = {
    "auto": "apt-get install auto-07p gfortran",
    "gp": "apt-get install pari-gp",
    "heyoka": "pip install --only-binary :all: heyoka",
    "pyslise": "pip install pyslise",
    "cosmoTransitions": "pip install cosmoTransitions",
    "scipy": "pip install scipy",
    "lark": "pip install lark",
    "sympy": "pip install sympy",
    "matplotlib": "pip install matplotlib",
    "distributed": "pip install distributed",
}
# Parts of flintcore that no job uses, and whose imports would count as its memory.
UNUSED_PARTS = re.compile(r"\.cli|__main__|plot|sympy")
# A job that takes less than so many seconds is run so often, each time in its own process. The
# best counts: a shared machine has slow spells that last for seconds.
RUNS = {1.0: 5, 4.0: 3}
# A quick run tries every script on small sizes, once. Its figures mean nothing.
QUICK = False


def sized(full, quick):
    return quick if QUICK else full


@dataclass
class Timing:
    """One tool on one piece of work. Without `seconds`, `note` says what went wrong."""

    seconds: float | None = None
    megabytes: float | None = None
    result: dict = field(default_factory=dict)
    note: str = ""
    failed: bool = False  # it crashed or was wrong, which being absent or too slow is not

    def __str__(self):
        return self.note if self.seconds is None else seconds_text(self.seconds)

    def with_memory(self):
        return self.note if self.seconds is None else f"{self}, {self.megabytes:.0f} MB"

    def reject(self, reason):
        """A wrong answer has no time."""
        self.seconds, self.failed, self.note = None, True, reason


def rounded(value):
    """To two significant digits, or to a whole number from 100 on."""
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def seconds_text(seconds):
    return f"{rounded(seconds * 1000)} ms" if seconds < 0.0995 else f"{rounded(seconds)} s"


@dataclass
class Line:
    """A line of a table, with its cells by their headings."""

    cells: dict
    failed: bool = False

    def __str__(self):
        return " | ".join(self.cells.values())


def comparison(work, ours, peer, theirs):
    verdict = ""
    if ours.seconds and theirs.seconds:
        ratio = theirs.seconds / ours.seconds
        way = "faster" if ratio >= 1 else "slower"
        verdict = f"{rounded(max(ratio, 1 / ratio))} times {way}"
    cells = {"Work": work, "flintcore": ours.with_memory(), "Peer": peer, "Its time": str(theirs)}
    return Line({**cells, "flintcore is": verdict}, ours.failed or theirs.failed)


def correct_digits(text, true):
    error = abs(Fraction(text) / Fraction(true) - 1)
    return math.log10(error.denominator) - math.log10(error.numerator) if error else math.inf


def checked(timing, true, digits):
    """The timing, unless the job's "value" has fewer correct digits."""
    if timing.seconds and (right := correct_digits(timing.result["value"], true)) < digits:
        timing.reject(f"only {right:.1f} digits are right")
    return timing


def missing(peer):
    """How to install the peer, or None if it is there."""
    programs = {"gp": shutil.which("gp"), "auto": AUTO.exists() and shutil.which("gfortran")}
    present = programs[peer] if peer in programs else importlib.util.find_spec(peer)
    return None if present else f"not installed; run `{INSTALL[peer]}`"


def measure(job, *arguments, needs=("flintcore",), cap=120, cores=1, repeat=True, kernel=""):
    """Run `job` ("module.function") after importing `needs`, for at most `cap` seconds.

    `kernel="python"` turns flintcore's C extension off.
    """
    for name in needs:
        peer = name.partition(".")[0]
        if peer in INSTALL and (advice := missing(peer)):
            return Timing(note=advice)
    request = {"job": job, "arguments": arguments, "needs": needs, "cores": cores, "cap": cap}
    timings = [_once(request, kernel)]
    if repeat and not QUICK and (seconds := timings[0].seconds):
        runs = max((count for below, count in RUNS.items() if seconds < below), default=1)
        timings += [_once(request, kernel) for _ in range(runs - 1)]
    return best(timings)


def best(timings):
    return min(timings, key=lambda each: each.seconds or 0)  # a failure is never hidden


def _once(request, kernel):
    environment = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    environment |= {"PYTHONPATH": str(ROOT), "FLINTCORE_KERNEL": kernel}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        child = subprocess.Popen(
            [sys.executable, __file__, json.dumps(request)],
            stdout=out,
            stderr=err,
            env=environment,
            cwd=ROOT,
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
        return Timing(note=f"stopped after {request['cap']} s")
    if child.returncode:
        reason = errors.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        return Timing(note=f"failed: {reason[:200]}", failed=True)
    result = json.loads(output.splitlines()[-1])
    return Timing(result.pop("seconds"), result.pop("megabytes"), result)


def whole_process(runs, *arguments):
    """A job: the best time of `python` with these arguments, its start and imports included."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        times.append(time.perf_counter() - started)
        if done.returncode:
            raise RuntimeError(" ".join(done.stderr.split()))
    return {"seconds": min(times), "output": done.stdout}


def _import_all(name):
    module = importlib.import_module(name)
    if name == "flintcore":  # it loads its parts on first use
        for part in pkgutil.walk_packages(module.__path__, "flintcore."):
            if not UNUSED_PARTS.search(part.name):
                with suppress(ImportError):  # a part that the job needs will fail there
                    importlib.import_module(part.name)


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
        if name not in ("gp", "auto"):
            _import_all(name)
    module, _, function = request["job"].partition(".")
    job = getattr(importlib.import_module(module), function)
    gc.collect()  # or else the job may pay for a collection that the imports made due
    signal.alarm(request["cap"])  # its default action ends even a long call into C
    started = time.perf_counter()
    result = job(*request["arguments"])
    seconds = time.perf_counter() - started
    signal.alarm(0)
    print(json.dumps({"seconds": seconds, **result, "megabytes": _peak_megabytes()}))


if __name__ == "__main__":
    _serve(json.loads(sys.argv[1]))
