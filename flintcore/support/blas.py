"""Keep BLAS to one thread.

The matrices are small. On a busy machine, BLAS's threads make them several times slower.
"""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

_SETTINGS = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "BLIS", "OMP")}


def start_with_one_thread() -> None:
    """For a process of flintcore's own. BLAS reads these as it loads, and starts no threads."""
    if "numpy" not in sys.modules:
        os.environ.update(_SETTINGS)


def thread_limit() -> Callable[[], AbstractContextManager[Any]]:
    """What keeps a block to one thread. Call it once, after NumPy is imported."""
    if _SETTINGS.items() <= os.environ.items():
        return nullcontext  # which spares the slow search for BLAS's libraries
    from threadpoolctl import ThreadpoolController

    return partial(ThreadpoolController().limit, limits=1, user_api="blas")
