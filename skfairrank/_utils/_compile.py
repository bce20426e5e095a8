"""Run one function as plain Python on small input, and compiled by numba on large.

Importing numba and loading compiled code takes about a second, which a small call should not pay.
So a *kernel*, one of this package's inner loops, is an ordinary Python function that is wrapped in
`Kernel` and compiled only when a call has enough work. Both ways run the same source.
"""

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
    """Multiply the work of the kernel calls in this block by `times`, to decide on compiling.

    A caller that splits a large job into many small calls uses this, so that the kernels are
    compiled as they would be for the whole job.
    """
    token = _repeats.set(_repeats.get() * times)
    try:
        yield
    finally:
        _repeats.reset(token)


@cache
def _import_numba() -> ModuleType | None:
    """Return numba, or None if it cannot be imported or NUMBA_DISABLE_JIT is set."""
    try:
        import numba
        import numba.extending
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else numba


class Kernel:
    """Wrap a loop so that it runs as plain Python until a call is large enough to compile it.

    The function takes numbers, flat arrays and named tuples of those, and writes its results into
    its last arguments. As plain Python it gets a list or a memoryview in place of each array, so it
    should only index them, slice them and take their length. It may call this package's
    undecorated functions, its *helpers*, by their bare names. They are compiled with it.

    Once compiled, a kernel stays so for calls of any size, and runs without the GIL.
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
        """Call the function with `args` followed by `out`, and return what it returns.

        `out` holds the arguments that the caller reads afterwards. The others may be copied, so
        writes to them may be lost. `work` estimates the passes through the function's main loop.
        """
        if self._compiled is None and self.compiles(work):
            with _compiling:
                self._compiled = self._compiled or _compile(self._function, (*args, *out))
        if self._compiled is not None:
            return self._compiled(*args, *out)
        longest = min(work, WORK_TO_COMPILE)
        return self._function(*(_plain(a, longest) for a in args), *(_plain(a, -1) for a in out))


def compile_for(source: Callable[..., Any], *example: Any) -> Callable[..., Any] | None:
    """Compile a function now, for arguments of the example's types only. Return None without numba.

    A call with other types raises TypeError rather than waiting for the compiler. Where the
    example's array is read-only, a writable one will do too.
    """
    if _import_numba() is None:
        return None
    with _compiling:
        compiled = _compile(source, example)
    compiled.disable_compile()
    return compiled


def read_only(array: Array) -> Array:
    """Return a read-only view of the array.

    numba compiles a kernel once for writable arrays and again for read-only ones. Passing a user's
    array through this function saves one of the two.
    """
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
    """Convert an argument to what plain Python indexes fastest.

    That is a list, but making one is a copy, so an array longer than `longest` becomes a
    memoryview, which is still faster than the array. Named tuples are converted field by field.
    """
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
