"""The one way kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A cache that is full, read-only or damaged only costs compile time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, so that plain threads can share the work."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "nsz"})(function)
    with contextlib.suppress(RuntimeError):  # raised where no folder is writable
        compiled._cache = _OptionalCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each caller, which spares the reference counting of array arguments."""
    return numba.njit(inline="always", error_model="numpy")(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing, without reference counts: threads would fight over them."""
    return numba.njit(error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]


def reordering(function: Callable[..., Any]) -> Any:
    """Compile a helper whose sums may be reordered, which lets them be vectorised."""
    return numba.njit(error_model="numpy", fastmath={"contract", "nsz", "reassoc"})(function)
