"""The package works away from the checkout, however it was installed."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
SHIPPED = ["flintcore", "series", "roots", "setup.py", "pyproject.toml", "README.md", "LICENSE"]
SHIPPED += ["MANIFEST.in"]
CAN_COMPILE = (
    shutil.which((os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0])
    and Path(sysconfig.get_path("include"), "Python.h").is_file()
)
USER_SCRIPT = """
import importlib.resources, importlib.util, sys
import flintcore, roots, series

assert flintcore.__file__.startswith(sys.argv[1]), flintcore.__file__
assert series.OWNER == roots.OWNER == "user"
for name in ("py.typed", "cli/schema.json"):
    assert importlib.resources.files("flintcore").joinpath(name).is_file(), name
for name in flintcore.__all__:
    getattr(flintcore, name)
print(flintcore.solve(flintcore.catalogue("blasius"), digits=12).parameters["f''(0)"])
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_checkout(folder):
    folder.mkdir()
    for name in SHIPPED:
        if (CHECKOUT / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
            shutil.copytree(CHECKOUT / name, folder / name, symlinks=True, ignore=ignore)
        else:
            shutil.copy(CHECKOUT / name, folder)
    return folder


def without_links(checkout):
    """As git leaves it where it cannot make links."""
    for name in ("series", "roots"):
        (checkout / "flintcore" / name).unlink()
        (checkout / "flintcore" / name).write_text(f"../{name}")
    return checkout


def test_a_checkout_without_links_runs(tmp_path):
    checkout = without_links(copy_of_checkout(tmp_path / "source"))
    assert "1.0000" in run(
        sys.executable, "-m", "flintcore", "solve", "kink", "--digits", "5", cwd=checkout
    )


def requirement(form, source):
    if form == "editable":
        return ["--editable", source]
    if form == "git":
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        run("git", "init", "-q", cwd=source)
        run("git", "add", ".", cwd=source)
        run("git", *author, "-c", "commit.gpgsign=false", "commit", "-qm", "Copy", cwd=source)
        return [f"git+{source.as_uri()}"]
    run(sys.executable, "-m", "build", f"--{form}", cwd=source)
    return list((source / "dist").iterdir())


@pytest.mark.parametrize(
    ("form", "has_compiler"),
    [
        pytest.param(form, has, marks=[] if form == "wheel" and has else pytest.mark.slow)
        for form in ("wheel", "sdist", "git", "editable")
        for has in (True, False)
    ],
)
def test_runs_beside_a_users_own_series_and_roots(form, has_compiler, tmp_path, monkeypatch):
    for name in ("FLINTCORE_KERNEL", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)
    if not has_compiler:
        monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    source = copy_of_checkout(tmp_path / "source")
    environment = tmp_path / "environment"
    venv.create(environment, symlinks=True)
    python = environment / "bin" / "python"
    install = ["install", "--no-deps", "--no-compile", "--no-cache-dir", *requirement(form, source)]
    run(sys.executable, "-m", "pip", "--python", python, *install, cwd=tmp_path)

    (site,) = environment.glob("lib/*/site-packages")
    if form != "editable":
        shutil.rmtree(source)
        assert {path.name for path in site.iterdir() if "-" not in path.name} == {"flintcore"}
    # A path file lends the dependencies without the hooks of an editable install.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    work = tmp_path / "work"
    work.mkdir()
    for name in ("series.py", "roots.py"):
        (work / name).write_text('OWNER = "user"\n')
    (work / "script.py").write_text(USER_SCRIPT)
    home = source if form == "editable" else environment
    assert run(python, "script.py", home, cwd=work).startswith("0.33205733621")

    unlinked = without_links(copy_of_checkout(tmp_path / "unlinked"))
    if form != "editable":
        script = "import flintcore.series as s, flintcore as fc; print(fc.__file__, s.__file__)"
        assert run(python, "-c", script, cwd=unlinked).count(str(environment)) == 2

    command = environment / "bin" / "flintcore"
    kernel = "C" if has_compiler and CAN_COMPILE else "Python"
    assert f"kernel: {kernel})" in run(command, "--version", cwd=work)
    assert "0.549352728775" in run(command, "solve", "bratu", "--value", "y'(0)", cwd=work)
    assert "0.58318949586032927" in run(command, "certify", "vortex", "--digits", "20", cwd=work)
    approximate = ["approximate", "vortex", "--order", "8", "--json"]
    printed = run(python, "-m", "flintcore", *approximate, cwd=work)
    assert json.loads(printed)["parameters"]["k"]["value"].startswith("0.583189493644385")
