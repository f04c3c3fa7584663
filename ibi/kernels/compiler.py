"""The one way kernels are compiled."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

_LONGEST_WAIT = 30.0  # in seconds, for another process that is compiling the same kernel


@cache
def _sources_stamp(folder: Path) -> bytes:
    """numba looks only at a kernel's own file, and would miss a change in one that it calls."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).digest()


class _OptionalCache(FunctionCache):
    """A cache that is full, read-only or damaged only costs compile time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _sources_stamp(Path(function.__code__.co_filename).parent)
        self._lock_path = Path(self.cache_path) / f"{self._impl.filename_base}.lock"

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """So that one process compiles a kernel, and the others load it."""
        from filelock import FileLock

        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # also a timeout
                stack.enter_context(FileLock(self._lock_path, _LONGEST_WAIT))
            yield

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
        compiled._cache, compile_alone = _OptionalCache(function), compiled.compile

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, compiled._cache.in_turn():  # always in this order, against deadlock
                return compile_alone(signature)

        compiled.compile = compile_in_turn
    return compiled


def load_cached(compiled: Any) -> bool:
    """Load what the cache holds of a kernel, which also starts numba up. Returns whether it held anything."""
    keys = compiled._cache._cache_file._load_index() if isinstance(compiled._cache, _OptionalCache) else {}
    own = [key[0] for key in keys if key == compiled._cache._index_key(key[0], compiled.targetctx.codegen())]
    for signature in own:
        compiled.compile(signature)
    return bool(own)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each caller, which spares the reference counting of array arguments."""
    return numba.njit(inline="always", error_model="numpy")(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing, without reference counts: threads would fight over them."""
    return numba.njit(error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]


def reordering(function: Callable[..., Any]) -> Any:
    """Compile a helper whose sums may be reordered, which lets them be vectorised."""
    return numba.njit(error_model="numpy", fastmath={"contract", "nsz", "reassoc"})(function)


def arithmetic(function: Callable[..., Any]) -> Any:
    """Compile a few operations that allocate nothing. LLVM inlines them, which is quicker to compile than `inlined`."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "fastmath": {"contract", "nsz"}}
    return numba.njit(error_model="numpy", **options)(function)
