"""The tests of the C extension again, under the address and undefined-behaviour sanitizers."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
COMPILER = shutil.which("gcc")
TESTS = [
    "tests/series/test_kernels.py",
    "tests/series/test_sweep.py",
    "tests/numeric/collocation/test_collocation.py",
    "tests/auxiliary/elimination/test_structured.py",
    "tests/numeric/spectra/test_cell_solutions.py",
]
PYTEST_WITH_THAT_BUILD = """
import importlib.util, sys, pytest

spec = importlib.util.spec_from_file_location("flintcore.series.native._kernel", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
from flintcore.series.native import KERNEL

assert KERNEL is sys.modules[spec.name]
sys.exit(pytest.main(["-q", "-s", "-x", *sys.argv[2:]]))
"""


@pytest.mark.slow
@pytest.mark.skipif(COMPILER is None or sys.platform != "linux", reason="needs GCC on Linux")
@pytest.mark.parametrize("flags", [[], ["-DNARROW_LIMBS"]])
def test_under_the_sanitizers(flags, tmp_path):
    sources, built = CHECKOUT.glob("series/native/*.c"), tmp_path / "_kernel.so"
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    options = ["-O1", "-g", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", *checks, *flags]
    include = f"-I{sysconfig.get_path('include')}"
    subprocess.run([COMPILER, *options, include, *sources, "-o", built], check=True)
    runtime = subprocess.check_output([COMPILER, "-print-file-name=libasan.so"], text=True)
    environment = os.environ | {
        "LD_PRELOAD": runtime.strip(),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python itself frees little at exit
        "PYTHONMALLOC": "malloc",
    }
    command = [sys.executable, "-c", PYTEST_WITH_THAT_BUILD, built, *TESTS]
    done = subprocess.run(
        command, cwd=CHECKOUT, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr
