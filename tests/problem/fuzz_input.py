"""Fuzz the parser and the file reader: any input gives a problem or a FlintcoreError.

    pip install atheris
    python tests/problem/fuzz_input.py -max_total_time=60 -timeout=5 CORPUS_FOLDER

The first byte of an input chooses how the rest is used. Findings belong in test_fuzzed.py.
"""

import pickle
import sys
import warnings

WORDS_TEXT = r"""f g r x k E e n d dr df D O pi inf sin exp log sqrt diff Derivative Eq Limit lim as
' ' '' ( ( ) ) [ ] { } , , = = ~ -> + - - * / / ^ ^ 0 1 2 3 .5 1e3
\frac \beta ² ⁽ ⁾ ½ _ f(0) f(inf) f(r) > < ... .diff( ∂_r for
| | |_ ! ± := \over \int \in \quad \\ d/dr V(f) V(r)= V' f_rr R f(1) f(R) finite integral( min(
step( with at If[ \sqrt \tilde $ D@@2 -inf"""
WORDS = [*WORDS_TEXT.split(), " ", " ", "\n"]
MODES = 8


def arguments(mode, text):
    equation, ends = "f'' + f'/r = n f^3", ["f ~ k r", "f(inf) = 1"]
    return [
        {"equations": text},
        {"equations": f"f'' = {text}", "conditions": ends},
        {"equations": text, "conditions": ends, "variable": "r", "constants": {"n": 2}},
        {"equations": equation, "conditions": text},
        {"equations": equation, "conditions": ends, "constants": {"n": text}},
        {"equations": equation, "conditions": ends, "integrals": {"mass": text}},
    ][mode]


def exercise(data):
    """Returns the problem, or None if the input was refused."""
    from flintcore import FlintcoreError, Problem
    from flintcore.problem.files import decode, text_fields

    if not data:
        return None
    mode, is_raw, rest = data[0] % MODES, data[0] & 128, data[1:]
    text = rest.decode(errors="replace") if is_raw else "".join(WORDS[n % len(WORDS)] for n in rest)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_file = mode >= 6
            given = text_fields(decode(rest, "file"), "file") if is_file else arguments(mode, text)
            problem = Problem(**given)
    except FlintcoreError:
        return None
    assert str(problem) and problem._repr_latex_()
    assert pickle.loads(pickle.dumps(problem)) == problem
    return problem


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["flintcore", "tomllib"]):
        import flintcore.problem  # noqa: F401
    atheris.Setup(sys.argv, exercise)
    atheris.Fuzz()
