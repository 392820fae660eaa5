"""The analysis makes millions of small cuts, so Numba compiles its inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk where that is possible."""
    # These functions allocate nothing, and counting references to their arrays would dominate.
    options = {
        "error_model": "numpy",
        "_nrt": False,
        "fastmath": {"reassoc", "contract", "nnan", "nsz"},
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(_Function, numba.njit(**options)(function))
