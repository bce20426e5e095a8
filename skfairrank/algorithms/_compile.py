"""Run one source as plain Python on small input, and through numba on large."""

import inspect
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from skfairrank._typing import Array

# Work is counted in passes through a kernel's main loop. From this many on, a few plain calls
# cost as much as importing numba and loading the cached kernel.
WORK_TO_COMPILE = 200_000


@cache
def _import_numba() -> ModuleType | None:
    try:
        import numba
        import numba.extending
    except ImportError:
        return None
    return numba


class Kernel:
    """A loop over flat integer arrays, which writes its result into the last of them.

    It may call plain functions of its own module, and no others: numba checks only that one file
    to tell whether its cache is stale.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *args: Any, out: list[Array], work: int) -> Any:
        """Call with `args` and then `out`. Only the arrays in `out` are sure to show changes."""
        if self._compiled is None and work >= WORK_TO_COMPILE:
            self._compiled = self._compile((*args, *out))
        if self._compiled is not None:
            return self._compiled(*args, *out)
        plain = [_plain(arg, work) if isinstance(arg, np.ndarray) else arg for arg in args]
        return self._function(*plain, *(array.data for array in out))

    def _compile(self, args: tuple[Any, ...]) -> Callable[..., Any] | None:
        numba = _import_numba()
        if numba is None or numba.config.DISABLE_JIT:
            return None
        _register_helpers(self._function)
        try:
            compiled = numba.njit(cache=True, nogil=True)(self._function)
            compiled.compile(tuple(numba.typeof(arg) for arg in args))
        except Exception:
            # The cache is read-only, full or damaged. A fault in the kernel itself comes back
            # from the uncached call.
            compiled = numba.njit(nogil=True)(self._function)
        return compiled


def _plain(array: Array, work: int) -> Any:
    """Python indexes a list fastest, if it is worth the copy, and a NumPy array slowest."""
    return array.tolist() if len(array) <= min(work, WORK_TO_COMPILE) else array.data


@cache
def _register_helpers(function: Callable[..., Any]) -> None:
    """Let compiled code call the functions that `function` names, and those that they name."""
    for name in function.__code__.co_names:
        helper = function.__globals__.get(name)
        if inspect.isfunction(helper):
            _register(helper)


@cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(helper)
    _register_helpers(helper)
