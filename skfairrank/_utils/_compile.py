"""Run one function as plain Python on small input, and compiled by numba on large.

Importing numba and loading compiled code takes about a second, which a small call should not pay.
So a *kernel*, one of this package's inner loops, is an ordinary Python function that is wrapped in
`Kernel` and compiled only when a call has enough work. Both ways run the same source.

Compiling takes far longer than loading, so the machine code is kept in numba's cache on disk. That
cache needs help in three ways, each of which could otherwise give a wrong ranking:

- It judges freshness by the kernel's own file, as it is on disk. It misses a change to a helper or
  a constant in another file, and the file may not be what this process imported. So a cache entry
  is named after the code and the values in memory (`_describe`).
- It numbers a function's entries, one for each set of argument types, without a lock. Two processes
  can take the same number, and one's types then lead to the other's machine code. So the name
  covers the types too, and each set of types is compiled as a function of its own (`_Compiled`).
- It runs whatever it loads, and never replaces a file that it cannot read. So each entry has a
  checksum, and is deleted and compiled again if that does not match (`_CacheEntry`).
"""

import dis
import hashlib
import inspect
import logging  # noqa: F401 (see the fork handlers below)
import os
import sys
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from skfairrank._utils._typing import Array

# Work is counted in passes through a kernel's main loop. From this many on, a few plain calls
# cost as much as importing numba and loading the cached kernel.
WORK_TO_COMPILE = 200_000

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
def _import_numba() -> ModuleType | None:
    """Return numba, or None if it cannot be imported or NUMBA_DISABLE_JIT is set."""
    try:
        with _compiling:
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
        self._compiled: _Compiled | None = None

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
                compiled = self._compiled or _Compiled(self._function)
                compiled.version_for((*args, *out))
                self._compiled = compiled
        if self._compiled is not None:
            return self._compiled.version_for((*args, *out))(*args, *out)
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

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.signatures: dict[Hashable, Callable[..., Any]] = {}
        self._by_type_key: dict[Hashable, Callable[..., Any]] = {}

    def version_for(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        """Return the version that takes these arguments, loading or compiling it if need be."""
        key = _type_key(args)
        if (version := self._by_type_key.get(key)) is None:
            with _compiling:
                types = _numba_types(args)
                if types not in self.signatures:
                    self.signatures[types] = _compile(self._function, args)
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


def _numba_types(args: tuple[Any, ...]) -> tuple[Hashable, ...]:
    numba: Any = _import_numba()
    return tuple(numba.typeof(arg) for arg in args)


def _compile(source: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Return a numba function for arguments like `args`, from the cache if it is there.

    No trouble with the cache is an error. The caller must hold `_compiling`.
    """
    numba: Any = _import_numba()
    types = _numba_types(args)
    functions: list[Callable[..., Any]] = []
    code = _describe(source, functions)
    for helper in functions[1:]:
        _register(helper)

    # numba names the cache files after the function, so it gets a copy with the entry's name.
    # Pythons of different versions can share a folder, and must not delete each other's entries.
    owner = _digest(source.__module__, source.__qualname__, sys.implementation.cache_tag)
    entry = _CacheEntry(
        kernel=f"{source.__name__}_{owner}",
        code=_digest(code, source.__code__.co_firstlineno, numba.__version__, np.__version__),
        types=_digest([str(one) for one in types], _describe(_tuple_classes(args), [source])),
    )
    function = FunctionType(
        source.__code__, source.__globals__, source.__name__, closure=source.__closure__
    )
    function.__qualname__ = entry.name

    compiled = None
    with suppress(Exception):
        compiled = numba.njit(cache=True, nogil=True)(function)
        with entry.verified(Path(compiled.stats.cache_path)):
            compiled.compile(types)
    # If only saving failed, as on a full disk, the machine code is there. Otherwise do without the
    # cache, which also raises any error in the kernel itself.
    if compiled is None or not compiled.signatures:
        compiled = numba.njit(nogil=True)(function)
        compiled.compile(types)
    return compiled


@cache
def _register(helper: Callable[..., Any]) -> None:
    """Let compiled code call this plain function."""
    from numba.extending import register_jitable

    register_jitable(helper)


class _CacheEntry(NamedTuple):
    """The files that cache one kernel for one set of argument types.

    The fields are the parts of their name: which kernel it is, a digest of all that goes into its
    machine code, and a digest of the argument types.
    """

    kernel: str
    code: str
    types: str

    @property
    def name(self) -> str:
        return "_".join(self)

    @contextmanager
    def verified(self, folder: Path) -> Iterator[None]:
        """Wrap the call in which numba loads the entry from `folder`, or compiles and saves it.

        Beforehand, delete the entry unless it matches its checksum. Afterwards, if numba saved it,
        record the checksum and delete the entries of the kernel's other code, which is out of date.
        Processes need no lock for this: at worst one deletes a good entry, and compiles it again.
        """
        record, expected = folder / f"{self.name}.checksum", b""
        with suppress(FileNotFoundError):
            expected = record.read_bytes()
        if self._checksum(folder) != expected:
            for file in folder.glob(f"*{self.name}*"):
                file.unlink(missing_ok=True)
            expected = b""
        yield
        if (checksum := self._checksum(folder)) != expected:
            record.write_bytes(checksum)
            for file in folder.glob(f"*{self.kernel}_*"):
                if self.code not in file.name:
                    file.unlink(missing_ok=True)

    def _checksum(self, folder: Path) -> bytes:
        """Return a digest of numba's index (.nbi) and machine code (.nbc) for this entry."""
        files = sorted(folder.glob(f"*{self.name}*.nb[ic]"))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest().encode()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _describe(value: object, functions: list[Callable[..., Any]]) -> object:
    """Reduce a kernel, or a value that it uses, to built-in values that all processes agree on.

    The description covers what numba would compile in: a function's bytecode, its defaults, and
    in turn every global that it reads, be that a helper, a constant or a named tuple's class. It
    reads no file. Functions from outside the kernel's package are described by name alone.

    `functions` collects the functions that were described in full: the kernel, then its helpers.
    """

    def each(values: Iterable[object]) -> list[object]:
        return [_describe(one, functions) for one in values]

    if inspect.isfunction(value) and (not functions or _package(value) == _package(functions[0])):
        if value in functions:
            return "function", functions.index(value)
        functions.append(value)
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        used = _globals_read(value.__code__, value.__globals__)
        return each([value.__code__, value.__defaults__, *enclosed, *used])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, each(value.co_consts)
    if isinstance(value, tuple):
        return each([type(value), *value])
    if isinstance(value, frozenset):
        return sorted(map(repr, each(value)))
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, type) and (fields := getattr(value, "_fields", None)):
        defaults = getattr(value, "_field_defaults", {}).values()
        return value.__module__, value.__qualname__, fields, each(defaults)
    if callable(value) and hasattr(value, "__name__"):
        return getattr(value, "__module__", None), value.__name__
    return repr(value)


def _package(function: Callable[..., Any]) -> str:
    return function.__module__.partition(".")[0]


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> list[object]:
    """Return the value of each global that the code reads, following ``module.name`` to its end."""
    values: list[object] = []
    is_module = False
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            values.append(namespace.get(step.argval))  # None for a built-in
        elif is_module and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            values[-1] = getattr(values[-1], step.argval, None)
        else:
            is_module = is_module and step.opname == "EXTENDED_ARG"
            continue
        is_module = inspect.ismodule(values[-1])
    for inner in code.co_consts:
        if isinstance(inner, CodeType):  # a comprehension or an inner function
            values += _globals_read(inner, namespace)
    return values


def _tuple_classes(value: object) -> tuple[object, ...]:
    """Return the classes of the tuples in an argument, whose field names numba's types omit."""
    return (type(value), *map(_tuple_classes, value)) if isinstance(value, tuple) else ()
