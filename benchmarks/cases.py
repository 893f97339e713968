"""Solve and prove the problems of collections.toml and research.toml, beside `solve_bvp`."""

import argparse
import math
import os
import re
import signal
import statistics
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path

from harness import Line, measure, missing, seconds_text, sized

FILES = [Path(__file__).with_name(name) for name in ("collections.toml", "research.toml")]
CASES = {
    case["name"]: case for file in FILES for case in tomllib.loads(file.read_text("utf-8"))["case"]
}
SLOWEST = 10
DIGITS = 20
SECONDS = 60  # for solve and for solve_bvp; certify has twice as long
PEER_DIGITS = 6  # enough to tell that solve_bvp has found the solution that is meant
BOUNCES = ("BubbleProfiler", "CosmoTransitions", "FindBounce", "SimpleBounce")
TITLES = {"a public question": "Questions asked in public", "textbook": "Textbook problems"}


class Wrong(Exception):
    """An answer that is false."""


class Missed(Exception):
    """No answer, or one with too few digits."""


class _Late(BaseException):
    """No handler in a solver may catch it."""


def problem_of(case):
    import flintcore as fc

    options = {key: case[key] for key in ("constants", "integrals", "variable") if key in case}
    if "about" in case:
        options["about"] = {"variable": case["variable"], **case["about"]}
    return fc.Problem(case["equations"], case["conditions"], **options)


def solved(case, digits):
    """The solutions that can be proved, each with its true values; and all the listed values."""
    import flintcore as fc

    choice = {key: case[key] for key in ("nodes", "near") if key in case}
    if "folds" in case:
        return _branch(case, digits, choice)
    if "over" in case:
        verb = partial(getattr(fc, case["kind"]), quantity=case["quantity"], over=case["over"])
    else:
        verb = fc.solve
    solution, true = verb(problem_of(case), digits=digits, **choice), case.get("expect", {})
    check(true, values := read(solution, true), digits)
    return [(solution, true)] * all("diff(" not in quantity for quantity in true), values


def _branch(case, digits, choice):
    import flintcore as fc

    name, pairs = case["constant"], {}
    until = case.get("until")
    found = fc.branch(problem_of(case), name, case["range"], until=until, digits=digits, **choice)
    for kind in ("folds", "branch_points"):
        points = sorted(getattr(found, kind), key=lambda point: point[name].value)
        if len(points) != len(case[kind]):
            raise Wrong(f"it has {len(case[kind])} {kind}, not {len(points)}")
        pairs[kind] = [(point, {name: x}) for point, x in zip(points, case[kind], strict=True)]
        for point, true in pairs[kind]:
            check(true, read(point, true), digits)
    return pairs["folds"], {}


def read(solution, quantities):
    return {text: solution[text] for text in quantities}


def check(expected, values, digits):
    """Each estimate or enclosure must meet the true value, and be as narrow as was asked."""
    for quantity, number in values.items():
        text = Decimal(expected[quantity])
        true, slack = Fraction(text), Fraction(10) ** (text.as_tuple().exponent + 1) * bool(text)
        if hasattr(number, "lower"):
            lower, upper = number.lower, number.upper
        else:
            lower, upper = number.value - number.error, number.value + number.error
        if not lower - slack <= true <= upper + slack:
            raise Wrong(f"{quantity} is {text}, not {number}")
        if upper - lower > 4 * (abs(true) or 1) / 10**digits:
            raise Missed(f"{quantity} has too few digits")


def peer_digits(case, script, found):
    """The correct digits of the worst value that `solve_bvp` gives."""
    values = {quantity: script.value(found, quantity) for quantity in case["expect"]}
    errors = [abs(v / float(case["expect"][q]) - 1) for q, v in values.items() if v is not None]
    worst = max(errors) if all(map(math.isfinite, errors)) else 1
    return -math.log10(max(worst, 1e-16))


def _outcome(work, seconds):
    """The verdict ("right", "missed" or "wrong"), the time and the reason."""
    import flintcore as fc

    def stop(*_):
        raise _Late

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    started, verdict, reason = time.perf_counter(), "missed", ""
    try:
        work()
        verdict = "right"
    except Wrong as error:
        verdict, reason = "wrong", str(error)
    except (Missed, fc.FlintcoreError) as error:
        reason = str(error).splitlines()[0]
    except _Late:
        reason = f"stopped after {seconds} s"
    signal.setitimer(signal.ITIMER_PROF, 0)
    return {"verdict": verdict, "seconds": time.perf_counter() - started, "reason": reason}


def run_case(name, digits, seconds, proofs, peer):
    """A job: the outcomes of "solve", and of "certify" and "solve_bvp" where they apply."""
    import flintcore as fc

    case, solutions = CASES[name], []

    def solve():
        try:
            found, _ = solved(case, digits)
        except fc.FlintcoreError as error:
            if "beyond" in case or ("none" in case and isinstance(error, fc.NoSolution)):
                return
            raise
        if "none" in case:
            raise Wrong("it has no solution, but one is given")
        solutions.extend(found)

    def certify():
        for solution, true in solutions:
            check(true, read(fc.certify(solution), true), digits)

    outcomes = {"solve": _outcome(solve, seconds)}
    if solutions and proofs:
        outcomes["certify"] = _outcome(certify, 2 * seconds)
    if peer and case.keys().isdisjoint(["eigen", "beyond", "none", "collection"]):
        outcomes |= _peer_outcome(case, seconds)
    return outcomes


def _peer_outcome(case, seconds):
    from scipy_peer import DoesNotApply, Script

    try:
        script, found = Script(problem_of(case), case.get("near", {})), []
    except DoesNotApply:
        return {}
    outcome = _outcome(lambda: found.append(script.solve()), seconds)
    if found and peer_digits(case, script, found[0]) < PEER_DIGITS:
        reason = "another solution" if found[0].success else found[0].message
        outcome |= {"verdict": "missed", "reason": reason}
    return {"solve_bvp": outcome}


def run_cases(names, digits=DIGITS, seconds=SECONDS, proofs=True, cores=1):
    """The outcomes by name. Each case has its own process, and `cores` of them run at once."""

    def run(name):
        arguments = (name, digits, seconds, proofs, not missing("scipy"))
        timing = measure(
            "cases.run_case", *arguments, cap=5 * seconds, cores=os.cpu_count(), repeat=False
        )
        verdict = "wrong" if timing.failed else "missed"
        for outcome in timing.result.values():
            outcome["megabytes"] = timing.megabytes
        return timing.result or {"solve": {"verdict": verdict, "seconds": 0, "reason": timing.note}}

    results = {}
    with ThreadPoolExecutor(cores) as pool:
        for name, outcomes in zip(names, pool.map(run, names), strict=True):
            results[name] = outcomes
            shown = (
                f"{tool} {o['verdict']:<6} {o['seconds']:6.2f} s" for tool, o in outcomes.items()
            )
            print(f"{name[:40]:<40} {'   '.join(shown)}", flush=True)
    return results


def _collection(case):
    if "collection" in case:
        return case["collection"]
    if "beyond" in case:
        return "Out of scope, and so to be refused"
    if case["origin"].startswith(BOUNCES):
        return f"Bounces of {', '.join(BOUNCES)}"
    return TITLES.get(case["origin"], case["origin"])


def _summary(title, results):
    cells = {"Collection": title, "Cases": str(len(results))}
    for tool, heading in (("solve", "Solved"), ("certify", "Proved"), ("solve_bvp", "`solve_bvp`")):
        tried = [each[tool] for each in results if tool in each]
        times = [each["seconds"] for each in tried if each["verdict"] == "right"]
        count = str(len(times)) if tool == "solve" else f"{len(times)} of {len(tried)}"
        median = f" in {seconds_text(statistics.median(times))}" if times else ""
        cells[heading] = count + median if tried else ""
    wrong = sum(any(each["verdict"] == "wrong" for each in case.values()) for case in results)
    return Line({**cells, "Wrong": str(wrong)}, failed=wrong > 0)


def tables(results):
    """A line for each collection, and then one for each case that flintcore misses."""
    collections = {}
    for name, outcomes in results.items():
        collections.setdefault(_collection(CASES[name]), []).append(outcomes)
    for title, members in sorted(collections.items(), key=lambda item: -len(item[1])):
        yield _summary(title, members)
    yield _summary("All", list(results.values()))
    for verb in ("solve", "certify"):
        for name, outcomes in results.items():
            if verb in outcomes and outcomes[verb]["verdict"] != "right":
                cause = outcomes[verb]["reason"].partition("; ")[0]  # a remedy follows it
                cause = re.sub(r".*\(hypothesis ([\w-]+)\)", r"hypothesis `\1`", cause)
                yield Line({"Missed": name, "By": f"`{verb}`", "Cause": cause})


def slowest(results):
    """Memory is that of the case's process, for both verbs together."""
    columns = []
    for verb in ("solve", "certify"):
        right = [
            (n, o[verb]) for n, o in results.items() if o.get(verb, {}).get("verdict") == "right"
        ]
        columns.append(sorted(right, key=lambda pair: -pair[1]["seconds"])[:SLOWEST])
    for row in zip(*columns, strict=False):
        cells = (
            f"{name}: {seconds_text(o['seconds'])}, {o['megabytes']:.0f} MB" for name, o in row
        )
        yield Line(dict(zip(("Slowest cases to solve", "Slowest to prove"), cells, strict=True)))


def public_collections():
    names = list(CASES)
    results = run_cases(sized(names, names[::35]), cores=min(2, os.cpu_count()))
    yield from tables(results)
    yield from slowest(results)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="run only the cases with one of these in the name")
    parser.add_argument("--digits", type=int, default=DIGITS)
    parser.add_argument("--seconds", type=int, default=SECONDS, help="for each tool on each case")
    parser.add_argument("--cores", type=int, default=1, help="run so many cases at once")
    parser.add_argument("--no-proofs", action="store_true")
    options = parser.parse_args()
    names = [name for name in CASES if any(part in name for part in options.parts or [""])]
    if not names:
        parser.error("no case has such a name; see benchmarks/collections.toml")
    results = run_cases(
        names, options.digits, options.seconds, not options.no_proofs, options.cores
    )
    lines = list(tables(results))
    print("", " | ".join(lines[0].cells), *lines, sep="\n")
    return int(any(line.failed for line in lines))
