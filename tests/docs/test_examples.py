"""Run the examples of the README, the manual and the docstrings.

On a page, `pycon` blocks are doctests and `python` blocks are run, all in one namespace. In a
`console` block each `$ flintcore ...` line must exit with 0, or with the N of a closing
`# exit N`, and print the lines shown under it, where `...` matches anything. A block with
`title="NAME"` is saved as that file first. A block after `<!-- slow -->` runs only with `-m slow`.
"""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

import flintcore
from flintcore.cli.main import run

CHECKOUT = Path(__file__).parents[2]
PAGES = sorted([*CHECKOUT.glob("README.md"), *CHECKOUT.glob("docs/*.md")])
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(
    r'^(?P<slow><!-- slow -->\n+)?```(?P<language>\w*)(?: title="(?P<title>.+?)")?\n'
    r"(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
MODULES = sorted(
    ".".join(("flintcore", *path.relative_to(root).with_suffix("").parts)).removesuffix(".__init__")
    for root, folder in [(CHECKOUT / "flintcore", "."), (CHECKOUT, "series"), (CHECKOUT, "roots")]
    for path in (root / folder).rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def blocks(page):
    return list(BLOCK.finditer(page.read_text(encoding="utf-8")))


def runs():
    for page in PAGES:
        found = [b for b in blocks(page) if b["language"] in ("pycon", "python", "console")]
        if any(not block["slow"] for block in found):
            yield pytest.param(page, False, id=page.name)
        if any(block["slow"] for block in found):
            yield pytest.param(page, True, id=f"{page.name}-slow", marks=pytest.mark.slow)


def check_doctest(test):
    report = []
    runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


def check_commands(text, capfd):
    for example in re.split(r"(?m)^\$ ", text.replace("\\\n", ""))[1:]:
        line, _, shown = example.partition("\n")
        program, *arguments = shlex.split(line, comments=True)
        assert program in ("flintcore", "scripts/run"), f"only flintcore is run: {line}"
        capfd.readouterr()
        status = run(arguments)
        out, err = capfd.readouterr()
        expected = re.search(r"# exit (\d+)$", line)
        assert status == int(expected[1] if expected else 0), f"{line}\n{out}{err}"
        matches = (
            doctest.OutputChecker().check_output(shown, got, FLAGS) for got in (out, out + err, err)
        )
        assert not shown.strip() or any(matches), f"{line}\n{out}{err}"


@pytest.mark.parametrize(("page", "slow"), list(runs()))
def test_page(page, slow, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        text, line = block["text"], block.string.count("\n", 0, block.start("text"))
        if block["title"]:
            Path(block["title"]).write_text(text, encoding="utf-8")
        elif block["slow"] and not slow:
            continue
        elif block["language"] == "python":
            exec(compile("\n" * line + text, page, "exec"), namespace)
        elif block["language"] == "pycon":
            test = doctest.DocTestParser().get_doctest(text, namespace, page.name, str(page), line)
            check_doctest(test)
            namespace = test.globs
        elif block["language"] == "console":
            check_commands(text, capfd)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    tests = doctest.DocTestFinder().find(module, extraglobs={"fc": flintcore})
    assert any(test.examples for test in tests)
    for test in tests:
        check_doctest(test)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
