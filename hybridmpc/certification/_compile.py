"""The analysis makes millions of small cuts, so Numba compiles its inner loops."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Result = TypeVar("_Result")


def compiled(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile on first use, and keep the result on disk where that is possible.

    Callers write ``np.int64(0)`` for a constant, or Numba compiles a copy for each literal.
    """
    # These functions allocate nothing, and counting references to their arrays would dominate.
    options = {
        "error_model": "numpy",
        "_nrt": False,
        "fastmath": {"reassoc", "contract", "nnan", "nsz"},
    }
    try:
        return cast(Callable[..., _Result], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(Callable[..., _Result], numba.njit(**options)(function))
