"""Run the examples of the README, the manual and the docstrings.

On a page, `pycon` blocks are doctests and `python` blocks are run, all in one namespace. In a
`console` block each `$ flintcore ...` line must exit with 0, or with the N of a closing
`# exit N`, and print the lines shown under it, where `...` matches anything. A block with
`title="NAME"` is saved as that file first. A block after `<!-- slow -->` runs only with `-m slow`.

To renew the gallery's pictures, run its test with `--basetemp FOLDER` and copy them from there.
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
PAGES = sorted([*CHECKOUT.glob("README.md"), *CHECKOUT.glob("docs/**/*.md")])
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
    if re.search(r"(?m)^ *>>> ", path.read_text(encoding="utf-8"))
)


def blocks(page):
    return list(BLOCK.finditer(page.read_text(encoding="utf-8")))


def _name(page):
    return page.relative_to(CHECKOUT).as_posix().removeprefix("docs/")


def runs():
    for page in PAGES:
        found = [b for b in blocks(page) if b["language"] in ("pycon", "python", "console")]
        if any(not block["slow"] for block in found):
            yield pytest.param(page, False, id=_name(page))
        if any(block["slow"] for block in found):
            yield pytest.param(page, True, id=f"{_name(page)}-slow", marks=pytest.mark.slow)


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
    if page.stem == "gallery":
        drawn = sorted(path.name for path in tmp_path.glob("*.png"))
        assert drawn == sorted(path.name for path in page.with_suffix("").iterdir())


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    tests = doctest.DocTestFinder().find(module, extraglobs={"fc": flintcore})
    assert any(test.examples for test in tests)
    for test in tests:
        check_doctest(test)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=_name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!\w+:)([^)#"\s]*)#?([\w-]*)', text):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=_name)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:flintcore|series|roots|tests|benchmarks)/[\w./]*)`", prose(page))
    assert [path for path in named if not (CHECKOUT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme = prose(CHECKOUT / "README.md")
    assert [
        page.name for page in PAGES[1:] if f"({page.relative_to(CHECKOUT)})" not in readme
    ] == []


def test_nothing_is_to_be_installed_from_pypi_under_our_name():
    sources = (
        path for name in ("flintcore", "benchmarks") for path in CHECKOUT.glob(f"{name}/**/*.py")
    )
    wrong = re.compile(r"pip install[^`\n]*\bflintcore\b")
    assert [path for path in (*PAGES, *sources) if wrong.search(path.read_text("utf-8"))] == []
