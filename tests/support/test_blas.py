import os
import subprocess
import sys

import pytest

THREADS = """
from flintcore.support import blas
{first}
{second}
from threadpoolctl import threadpool_info
from flintcore.numeric.collocation.arrays import one_thread
with one_thread():
    print(max((each["num_threads"] for each in threadpool_info()), default=1))
"""
START, IMPORT = "blas.start_with_one_thread()", "import numpy"


@pytest.mark.parametrize("first, second", [(START, IMPORT), (IMPORT, START), (IMPORT, "")])
def test_blas_has_one_thread_however_it_was_loaded(first, second):
    code = THREADS.format(first=first, second=second)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).split() == [b"1"]
