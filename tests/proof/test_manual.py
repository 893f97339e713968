"""The pages on proofs agree with the code."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

from flintcore.expressions import model
from flintcore.proof.check import block, certificate
from flintcore.proof.check.hypotheses import HYPOTHESES
from flintcore.proof.check.shape import field_types

CHECKOUT = Path(__file__).parents[2]
PACKAGE = CHECKOUT / "flintcore"
SAMPLES = CHECKOUT / "tests" / "released" / "format1"


def section(page, title):
    text = (CHECKOUT / "docs" / page).read_text(encoding="utf-8")
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def rows(text):
    """The cells of each row of its tables."""
    return [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|")]


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


def files_of(name):
    path = PACKAGE.joinpath(*name.split("."))
    return list(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]


LISTED = [row for row in rows(section("guarantees.md", "What is trusted")) if "`" in row[1]]
LISTED = [row for row in LISTED if "Modules in" not in row[1]]


def test_the_list_of_what_is_trusted_is_what_verify_imports():
    script = (
        "import sys, flintcore\n"
        "for path in sys.argv[1:]: str(flintcore.verify(path))\n"
        "print(*sys.modules)"
    )
    samples = sorted(SAMPLES.glob("certificate-*.json"))
    run = subprocess.run(
        [sys.executable, "-c", script, *samples], cwd=CHECKOUT, capture_output=True, check=True
    )
    modules = run.stdout.decode().split()
    own = {x.removeprefix("flintcore.") for x in modules if x.startswith("flintcore.")}
    own -= {"api", "proof", "series"}  # Their __init__.py holds only a docstring.
    listed = {name for row in LISTED for name in quoted(row[1])}
    owners = {x: {name for name in listed if f"{x}.".startswith(f"{name}.")} for x in own}
    assert samples and [x for x in own if not owners[x]] == []
    assert set().union(*owners.values()) == listed
    assert not {"numpy", "scipy", "mpmath", "sympy"} & set(modules)


def test_every_hypothesis_is_listed():
    table = rows(section("guarantees.md", "Hypotheses"))
    further = re.findall(
        r"\*\*([\w-]+)\*\*", (CHECKOUT / "docs" / "complex-proofs.md").read_text("utf-8")
    )
    assert {*further, *(name for row in table for name in quoted(row[0]))} == set(HYPOTHESES)


def test_the_functions_that_are_named_exist():
    text = (CHECKOUT / "docs" / "guarantees.md").read_text(encoding="utf-8")
    modules = {path.stem for path in files_of("proof.check")}
    named = [x for x in re.findall(r"`(\w+)\.(\w+)`", text) if x[0] in modules and x[1] != "py"]
    assert named
    for module, name in named:
        assert hasattr(importlib.import_module(f"flintcore.proof.check.{module}"), name), name


def test_every_field_of_the_format_is_described():
    described, record = {}, None
    for row in rows(section("certificates.md", "Format")):
        if len(row) == 3 and quoted(row[1]):
            [record] = quoted(row[0]) or [record]
            described.setdefault(record, set()).update(quoted(row[1]))
    kinds = vars(model) | vars(block) | vars(certificate)
    assert len(described) == 15
    assert described == {name: set(field_types(kinds[name])) for name in described}
