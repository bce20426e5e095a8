"""Run one function as plain Python on small input, and compiled by numba on large.

A *kernel*, one of this package's inner loops, is an ordinary Python function that is wrapped in
`Kernel`. Both ways run the same source. Which one a call takes depends on its work:

- A small call runs plain, since importing numba and loading compiled code would take longer.
- A large call loads the kernel, if it is in numba's cache on disk.
- Otherwise it has to be compiled, which takes seconds. So large calls run plain too, until one
  would take, or all of them have taken, as long as compiling would. A process thus spends at
  most about twice the time that it would have with the better choice made in advance.

The cache needs help in three ways, each of which could otherwise give a wrong ranking:

- It judges freshness by the kernel's own file, as it is on disk. It misses a change to a helper or
  a constant in another file, and the file may not be what this process imported. So a cache entry
  is named after a digest of the code and the constants in memory (`_Source`).
- It numbers a function's entries, one for each set of argument types, without a lock. Two processes
  can take the same number, and one's types then lead to the other's machine code. So the name
  covers the types too, and each set of types is compiled as a function of its own.
- It runs whatever it loads, and never replaces a file that it cannot read. So each entry has a
  checksum, and is deleted and compiled again if that does not match (`_verified`).
"""

import hashlib
import inspect
import logging  # noqa: F401 (see the fork handlers below)
import marshal
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from skfairrank._utils._progress import notice

Function: TypeAlias = Callable[..., Any]

# Work is counted in passes through a kernel's main loop. From this many on, a call is large: a few
# such plain calls cost as much as importing numba and loading the cached kernel.
WORK_TO_COMPILE = 200_000
# About how long a plain call with that much work takes, and how long numba takes for a line.
_SECONDS_PER_LARGE_CALL, _SECONDS_PER_LINE = 0.1, 0.025
_SECONDS_TO_START = 0.5  # numba's first compilation in a process takes this much longer

_repeats: ContextVar[float] = ContextVar("repeats", default=1)

# Held while numba is imported or compiles. A fork waits for it, because the child would inherit
# numba's own locks with no thread to release them. Handlers run in reverse order of registration,
# and the compiler logs, so this one must be registered after the one that takes logging's lock.
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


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
def _import_numba() -> Any:
    """Return numba, or None if it cannot be imported or NUMBA_DISABLE_JIT is set."""
    try:
        with _compiling:
            import numba
            import numba.extending
    except Exception:  # not only ImportError: llvmlite raises OSError if LLVM will not load or run
        return None
    return None if numba.config.DISABLE_JIT else numba


class Kernel:
    """Wrap a loop so that it runs as plain Python until it pays to compile it.

    The function takes numbers, flat arrays and named tuples of those, and writes its results into
    its last arguments. As plain Python it gets a list or a memoryview in place of each array, so it
    should only index them, slice them and take their length. It may use this package's constants
    and undecorated functions, its *helpers*, which are compiled with it. `_Source` finds those by
    their bare names, and does not look into comprehensions or inner functions. A helper that numba
    cannot compile names, in its attribute `compiled_as`, a loop to use in its place.

    Once compiled, a kernel stays so for calls of any size, and runs without the GIL.

    Parameters
    ----------
    function : callable
    variant : str
        Each set of argument types is compiled apart. If callers use more than one, give each a
        `Kernel` of its own, and name it here, so that each is compiled only when that pays.
    eager : bool
        Compile at the first large call, cached or not. This is for a kernel that runs under a time
        limit, where the speed can change the result.
    """

    def __init__(self, function: Function, variant: str = "", eager: bool = False):
        self._source, self._eager = _Source(function, variant), eager
        self._compiled: _Compiled | None = None
        self._plain_seconds = 0.0  # spent on large calls

    def pays(self, work: float) -> bool:
        """Tell whether a call with this much work would run compiled."""
        if self._compiled is not None:
            return True
        if not _is_large(work) or _import_numba() is None:
            return False
        cost = _SECONDS_TO_START + _SECONDS_PER_LINE * self._source.n_lines
        plain = max(_seconds_for(work * _repeats.get()), self._plain_seconds)
        return self._eager or plain >= cost or self._source.is_cached()

    def compiles(self, work: float) -> bool:
        """Tell the same to a caller that is about to do the work with NumPy otherwise.

        That counts as time spent plain, so ask only once for each call.
        """
        if not (pays := self.pays(work)) and _is_large(work):
            self._plain_seconds += _seconds_for(work)
        return pays

    def __call__(self, *args: Any, out: Sequence[Any], work: float) -> Any:
        """Call the function with `args` followed by `out`, and return what it returns.

        `out` holds the arguments that the caller reads afterwards. The others may be copied, so
        writes to them may be lost. `work` estimates the passes through the function's main loop.
        """
        if self._compiled is None and self.pays(work):
            with _compiling:
                compiled = self._compiled or _Compiled(self._source)
                compiled.version_for((*args, *out))
                self._compiled = compiled
        if self._compiled is not None:
            return self._compiled.version_for((*args, *out))(*args, *out)
        longest, start = min(work, WORK_TO_COMPILE), time.perf_counter()
        plain = *(_plain(a, longest) for a in args), *(_plain(a, -1) for a in out)
        result = self._source.function(*plain)
        if _is_large(work):
            self._plain_seconds += time.perf_counter() - start
        return result


def _is_large(work: float) -> bool:
    return work * _repeats.get() >= WORK_TO_COMPILE


def _seconds_for(work: float) -> float:
    """Estimate the time of a plain call. With a `WORK_TO_COMPILE` of 0, it is always too long."""
    return _SECONDS_PER_LARGE_CALL * work / WORK_TO_COMPILE if WORK_TO_COMPILE else np.inf


def compile_for(function: Function, *example: Any) -> Function | None:
    """Compile a function now, for arguments of the example's types only. Return None without numba.

    A call with other types raises TypeError rather than waiting for the compiler. Where the
    example's array is read-only, a writable one will do too.
    """
    if _import_numba() is None:
        return None
    compiled = _Compiled(_Source(function)).version_for(example)
    compiled.disable_compile()
    return compiled


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view of the array.

    numba compiles a kernel once for writable arrays and again for read-only ones. Passing a user's
    array through this function saves one of the two.
    """
    view = array.view()
    view.flags.writeable = False
    return view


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


class _Compiled:
    """The compiled versions of one kernel, held in `signatures` by their numba argument types."""

    def __init__(self, source: "_Source") -> None:
        self._source = source
        self.signatures: dict[Hashable, Any] = {}
        self._by_type_key: dict[Hashable, Any] = {}

    def version_for(self, args: tuple[Any, ...]) -> Any:
        """Return the version that takes these arguments, loading or compiling it if need be."""
        key = _type_key(args)
        if (version := self._by_type_key.get(key)) is None:
            with _compiling:
                types = tuple(map(_import_numba().typeof, args))
                if types not in self.signatures:
                    self.signatures[types] = self._source.compile(types, _field_names(args))
                version = self._by_type_key[key] = self.signatures[types]
        return version


def _type_key(values: tuple[Any, ...]) -> Hashable:
    """Return a key that tells arguments of different types apart, far faster than numba.typeof."""
    key: list[object] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            key += value.dtype, value.ndim, value.flags.num
        else:
            key.append(_type_key(value) if isinstance(value, tuple) else type(value))
    return tuple(key)


def _field_names(value: object) -> list[object]:
    """Return the field names of the named tuples in an argument, which numba's types omit."""
    parts = value if isinstance(value, tuple) else ()
    return [getattr(value, "_fields", None), *map(_field_names, parts)]


class _Source:
    """A kernel's function with all that it uses, and its entries in numba's cache.

    An entry holds the machine code for one set of argument types. Its files are named
    ``<kernel>_<code>_<types>``: which kernel it is, a digest of all that goes into its machine
    code, and a digest of the types. Nothing is looked at before it is needed, since helpers may be
    defined below their kernel.
    """

    def __init__(self, function: Function, variant: str = "") -> None:
        self.function, self._variant = function, variant

    @cached_property
    def helpers(self) -> dict[Function, Function]:
        """Each helper, and the function that is compiled for it, which is mostly itself."""
        package = self.function.__module__.partition(".")[0]
        found: dict[Function, Function] = {}
        unread = [self.function]
        while unread:
            for value in filter(inspect.isfunction, _globals_of(unread.pop())):
                if value.__module__.partition(".")[0] == package and value not in found:
                    found[value] = getattr(value, "compiled_as", value)
                    unread.append(found[value])
        return found

    @property
    def functions(self) -> list[Function]:
        return [self.function, *self.helpers.values()]

    @cached_property
    def n_lines(self) -> int:
        """The lines of code to compile. The time that it takes is about in proportion."""
        return sum(len({line for *_, line in one.__code__.co_lines()}) for one in self.functions)

    @cached_property
    def kernel(self) -> str:
        """The kernel's name. Other Pythons and processors that share the folder have their own."""
        from llvmlite.binding import get_host_cpu_name

        host = sys.implementation.cache_tag, _import_numba().config.CPU_NAME or get_host_cpu_name()
        owner = self.function.__module__, self.function.__qualname__, self._variant, host
        return f"{self.function.__name__}_{_digest(owner)}"

    @cached_property
    def code(self) -> str:
        """A digest of the functions as they are in memory, and of the values that they name."""
        parts: list[object] = [_import_numba().__version__, np.__version__]
        with suppress(OSError):  # numba compiles again after any change to the kernel's own file
            parts.append(Path(self.function.__code__.co_filename).read_bytes())
        for function in self.functions:
            # Later versions of marshal's format depend on which objects happen to be shared.
            parts.append(marshal.dumps(function.__code__.replace(co_filename=""), 2))
            for value in (function.__defaults__, *_globals_of(function)):
                name = getattr(value, "__name__", None)  # a constant has none
                fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
                parts += name or pickle.dumps(value), fields
        return _digest(parts)

    @cached_property
    def _folder(self) -> Path | None:
        """Where numba caches this function, or None if it can write nowhere."""
        with _compiling, suppress(Exception):
            return Path(_import_numba().njit(cache=True)(self.function).stats.cache_path)
        return None

    def is_cached(self) -> bool:
        """Tell whether the cache has machine code for this kernel as it is now."""
        return bool(self._folder and any(self._folder.glob(f"*{self.kernel}_{self.code}_*.nbc")))

    def compile(self, types: tuple[Hashable, ...], field_names: object) -> Any:
        """Return a numba function for arguments of these types, from the cache if it is there.

        No trouble with the cache is an error. The caller must hold `_compiling`.
        """
        numba, source = _import_numba(), self.function
        for helper, loop in self.helpers.items():
            _register(helper, loop)
        # numba names the cache files after the function, so it gets a copy with the entry's name.
        name = f"{self.kernel}_{self.code}_{_digest([*map(str, types), field_names])}"
        function = FunctionType(source.__code__, source.__globals__, source.__name__)
        function.__qualname__ = name
        message = f"skfairrank is compiling {source.__name__.strip('_')}"

        compiled = None
        with suppress(Exception):
            compiled = numba.njit(cache=True, nogil=True)(function)
            folder = Path(compiled.stats.cache_path)
            with _verified(folder, name) as is_there, notice(message, shown=not is_there):
                compiled.compile(types)
            for file in () if is_there else folder.glob(f"*{self.kernel}_*"):
                if self.code not in file.name:  # the kernel's other code is out of date
                    file.unlink(missing_ok=True)
        # If only saving failed, as on a full disk, the machine code is there. Otherwise do without
        # the cache, which also raises any error in the kernel itself.
        if compiled is None or not compiled.signatures:
            compiled = numba.njit(nogil=True)(function)
            with notice(message):
                compiled.compile(types)
        return compiled


def _globals_of(function: Function) -> list[Any]:
    """Return the values of the function's module that it names."""
    values = function.__globals__
    return [values[name] for name in function.__code__.co_names if name in values]


@cache
def _register(helper: Function, loop: Function) -> None:
    """Let compiled code call this plain function, by compiling `loop`."""
    _import_numba().extending.overload(helper, strict=False)(lambda *args: loop)


@contextmanager
def _verified(folder: Path, name: str) -> Iterator[bool]:
    """Wrap the call in which numba loads an entry from `folder`, or compiles and saves it.

    Beforehand, delete the entry unless it matches its checksum, and yield whether it is there.
    Afterwards, if numba saved it, record the checksum. Processes need no lock for this: at worst
    one deletes a good entry, and compiles it again.
    """
    record, expected = folder / f"{name}.checksum", ""
    with suppress(FileNotFoundError):
        expected = record.read_text(errors="replace")
    if not (is_there := _checksum(folder, name) == expected):
        for file in folder.glob(f"*{name}*"):
            file.unlink(missing_ok=True)
    yield is_there
    if (checksum := _checksum(folder, name)) != expected or not is_there:
        record.write_text(checksum)


def _checksum(folder: Path, name: str) -> str:
    """Return a digest of numba's index (.nbi) and machine code (.nbc) for this entry."""
    files = sorted(folder.glob(f"*{name}*.nb[ic]"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
