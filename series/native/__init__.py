"""The compiled kernel, if it was built. Importing this loads no numerical library.

Set FLINTCORE_KERNEL=python to do without it in any case.
"""

import os
from importlib import import_module
from types import ModuleType

INTERFACE = 10  # as in module.c: a module built from other sources is ignored


def _load() -> ModuleType | None:
    if os.environ.get("FLINTCORE_KERNEL", "").lower() == "python":
        return None
    try:
        module = import_module("flintcore.series.native._kernel")
    except ImportError:
        return None
    return module if module.INTERFACE == INTERFACE else None


KERNEL = _load()


def kernel_name() -> str:
    """Which kernel is in use: "C" or "Python"."""
    return "Python" if KERNEL is None else "C"
