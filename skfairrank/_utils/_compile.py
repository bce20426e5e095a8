"""Run one source as plain Python on small input, and through numba on large."""

import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from skfairrank._utils._typing import Array

# Work is counted in passes through a kernel's main loop. From this many on, a few plain calls
# cost as much as importing numba and loading the cached kernel.
WORK_TO_COMPILE = 200_000

_repeats: ContextVar[float] = ContextVar("repeats", default=1)
_compiling = threading.Lock()


@contextmanager
def scale_jit_work(times: float) -> Iterator[None]:
    """Tell the kernels that the work in this block is one of so many like it."""
    token = _repeats.set(_repeats.get() * times)
    try:
        yield
    finally:
        _repeats.reset(token)


@cache
def _import_numba() -> ModuleType | None:
    try:
        import numba
        import numba.extending
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else numba


class Kernel:
    """A loop over flat arrays and named tuples of them, which writes its result into the last.

    It may call this package's plain functions, by their bare names.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def compiles(self, work: float) -> bool:
        """Tell whether a call with this much work runs compiled."""
        return self._compiled is not None or (
            work * _repeats.get() >= WORK_TO_COMPILE and _import_numba() is not None
        )

    def __call__(self, *args: Any, out: Sequence[Any], work: float) -> Any:
        """Call with `args` and then `out`. Only the arrays in `out` are sure to show changes."""
        if self._compiled is None and self.compiles(work):
            with _compiling:
                self._compiled = self._compiled or _compile(self._function, (*args, *out))
        if self._compiled is not None:
            return self._compiled(*args, *out)
        longest = min(work, WORK_TO_COMPILE)
        return self._function(*(_plain(a, longest) for a in args), *(_plain(a, -1) for a in out))


def compile_for(source: Callable[..., Any], *example: Any) -> Callable[..., Any] | None:
    """Compile a loop for arguments like these and no others. None without numba.

    Where the example's array is read-only, a writable one will do too.
    """
    if _import_numba() is None:
        return None
    with _compiling:
        compiled = _compile(source, example)
    compiled.disable_compile()
    return compiled


def read_only(array: Array) -> Array:
    """numba compiles once for writable arrays and again for others, unless it sees only these."""
    view = array.view()
    view.flags.writeable = False
    return view


def _compile(source: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    numba: Any = _import_numba()
    function = FunctionType(source.__code__, source.__globals__, source.__name__)
    types = tuple(numba.typeof(arg) for arg in args)
    try:
        # numba tells a stale cache by the kernel's own file alone. Named after every file
        # that it draws on, the kernel gets a new cache when any of them changes.
        files = b"".join(Path(name).read_bytes() for name in sorted(_register_helpers(source)))
        function.__qualname__ += "_" + hashlib.sha256(files).hexdigest()[:12]
        compiled = numba.njit(cache=True, nogil=True)(function)
        compiled.compile(types)
    except Exception:
        # The cache is read-only, full or damaged. A fault in the kernel itself comes back
        # without it.
        compiled = numba.njit(nogil=True)(function)
        compiled.compile(types)
    return compiled


def _plain(value: Any, longest: float) -> Any:
    """Python indexes a list fastest, if it is worth the copy, and a NumPy array slowest."""
    if isinstance(value, np.ndarray):
        return value.tolist() if len(value) <= longest else value.data
    if isinstance(value, tuple) and type(value) is not tuple:
        return type(value)(*[_plain(part, longest) for part in value])
    return value


@cache
def _register_helpers(function: Callable[..., Any]) -> frozenset[str]:
    """Let compiled code call all that `function` names. Return the files that hold any of it."""
    files = {inspect.getfile(function)}
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    for thing in [*named, *function.__annotations__.values()]:
        if not str(getattr(thing, "__module__", "")).startswith("skfairrank."):
            continue
        if inspect.isfunction(thing):
            files |= _register(thing)
        elif inspect.isclass(thing):
            files.add(inspect.getfile(thing))
    return frozenset(files)


@cache
def _register(helper: Callable[..., Any]) -> frozenset[str]:
    from numba.extending import register_jitable

    register_jitable(helper)
    return _register_helpers(helper)
