"""How numba compiles our loops. They release the GIL, for `parallel.thread_map`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# An index of this type spares numba its test for negative ones, which prevents vectorising.
at = np.uint64


def kernel(fastmath: bool | set[str] = False) -> Callable[[Function], Function]:
    """For a function that Python calls. It is compiled at its first use, and kept on the disk.

    The kept code is renewed only when its own file changes, so its helpers must be in that file.
    """
    return njit(cache=True, nogil=True, **_options(fastmath))


def helper(fastmath: bool | set[str] = False) -> Callable[[Function], Function]:
    """For a function that only kernels call, which takes less time to compile."""
    return register_jitable(**_options(fastmath))


def _options(fastmath: bool | set[str]) -> dict[str, Any]:
    # Dividing by zero gives infinity, as in NumPy, and needs no test.
    return {"fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
