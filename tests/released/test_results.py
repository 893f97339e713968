"""Stored results and certificates of each kind load again. Add to format1/, but change none."""

import json
import math
from pathlib import Path

import pytest

import flintcore as fc

STORED = Path(__file__).with_name("format1")
BRATU_FOLD = 3.513830719125161
TRUE = {
    "complex": ("y'(0)", 1j),  # y = 1/(1 - i x)
    "rewritten": ("y'(0)", 0.75),  # of a point source at 1/4
    "about": ("c", math.e),  # g = exp(x^2), about y = 2 x
    "fold": ("lambda", BRATU_FOLD),
    "behaviour": ("a", -1),  # y = x - 1 + exp(-x)
}


@pytest.mark.parametrize("name", TRUE)
def test_a_stored_result_gets_more_digits(name, validator):
    path, (quantity, true) = STORED / f"result-{name}.json", TRUE[name]
    validator.validate(json.loads(path.read_text()))
    assert complex(fc.load_result(path).refined(16)[quantity]) == pytest.approx(true, abs=1e-14)


def test_a_stored_branch(validator):
    validator.validate(json.loads((STORED / "result-branch.json").read_text()))
    (fold,) = fc.load_result(STORED / "result-branch.json").folds
    assert float(fold["lambda"]) == pytest.approx(BRATU_FOLD, abs=1e-8)


@pytest.mark.parametrize("name", ["complex", "rewritten", "about", "fold"])
def test_a_stored_certificate_of_a_derived_problem(name):
    quantity, true = TRUE[name]
    bounds = fc.verify(STORED / f"certificate-{name}.json").parameters[quantity]
    assert true in bounds and abs(complex(bounds) - true) < 1e-5
