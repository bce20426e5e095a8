"""The cache of compiled kernels never gives stale or damaged machine code, and mends itself.

Each test writes a package named toy with one small kernel, and calls it in new processes.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skfairrank

pytestmark = pytest.mark.slow
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")

FILES = {
    "__init__.py": "",
    "constants.py": """
import numpy as np
SCALE = 2
OFFSET = 10
TABLE = np.array([100, 0])
""",
    "tuples.py": """
from collections import namedtuple
Given = namedtuple("Given", "used unused")
Made = namedtuple("Made", "first second")
""",
    "helpers.py": """
from toy.constants import OFFSET, TABLE
from toy.tuples import Made
def shift(value, extra=1000):
    return value + OFFSET + TABLE[0] + extra + Made(10_000, 0).first
""",
    "kernel.py": """
from skfairrank._utils._compile import Kernel
from toy.constants import SCALE
from toy.helpers import shift
@Kernel
def kernel(values, given, out):
    out[0] = shift(values[0] * SCALE) + given.used + 0.25
""",
}
RIGHT = 3 * 2 + 10 + 100 + 1000 + 10_000 + 100_000 + 0.25

SCRIPT = """
import json, os, sys, threading, time
from pathlib import Path
import numpy as np
from toy.kernel import kernel
from toy.tuples import Given

def call(dtype):
    out = np.zeros(1)
    kernel(np.array([3], dtype), Given(100_000, 0), out=[out], work=np.inf)
    return out[0]

{setup}
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    results = [call(dtype) for dtype in {dtypes}]
started = [one.data["dispatcher"] for _, one in recorder.buffer if one.is_start]
print(json.dumps([results, sum(one.py_func.__name__ == "kernel" for one in started)]))
"""


class Toy:
    """The package on disk, with a cache folder of its own."""

    def __init__(self, root):
        self.root, self.package, self.cache = root, root / "toy", root / "cache"
        self.package.mkdir()
        for name, text in FILES.items():
            (self.package / name).write_text(text)
        self.env = os.environ | {
            "PYTHONPATH": str(Path(skfairrank.__file__).parents[1]),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(self.cache),
            "XDG_CACHE_HOME": str(self.cache),
            "HOME": str(self.cache),
        }

    def start(self, dtypes=("f8",), setup=""):
        command = [sys.executable, "-c", SCRIPT.format(dtypes=dtypes, setup=setup)]
        return subprocess.Popen(command, cwd=self.root, env=self.env, stdout=subprocess.PIPE)

    def finish(self, process):
        """Return the kernel's result for each dtype, and how many times it was compiled."""
        try:
            output, _ = process.communicate(timeout=300)
        finally:
            process.kill()
        assert process.returncode == 0
        return tuple(json.loads(output))

    def run(self, dtypes=("f8",), setup=""):
        return self.finish(self.start(dtypes, setup))

    def edit(self, name, old, new):
        assert old in FILES[name]
        path = self.package / name
        path.write_text(path.read_text().replace(old, new))

    def cached(self, pattern="*"):
        return [file for file in self.cache.rglob(pattern) if file.is_file()]


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def zero_the_machine_code(data):
    """Blank a stretch, as a crash can. The file keeps its length, and still unpickles."""
    start = max(data.find(b"\x7fELF"), 0) + 64
    return data[:start] + bytes(512) + data[start + 512 :]


DAMAGE = {
    "all emptied": ("*", lambda data: b""),
    "index cut short": ("*.nbi", lambda data: data[: len(data) // 2]),
    "data cut short": ("*.nbc", lambda data: data[: len(data) // 2]),
    "machine code zeroed": ("*.nbc", zero_the_machine_code),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_works_for_every_dtype_and_is_mended(toy, damage):
    dtypes, (pattern, spoil) = ("f8", "f4"), DAMAGE[damage]
    assert toy.run(dtypes) == ([RIGHT, RIGHT], 2)
    for file in toy.cached(pattern):
        file.write_bytes(spoil(file.read_bytes()))
    assert toy.run(dtypes) == ([RIGHT, RIGHT], 2)
    assert toy.run(dtypes) == ([RIGHT, RIGHT], 0)


def test_every_change_to_what_a_kernel_uses_takes_effect_and_leaves_no_old_files(toy):
    assert toy.run() == ([RIGHT], 1)
    n_files, expected = len(toy.cached()), RIGHT
    for name, old, new, change in [
        ("constants.py", "SCALE = 2", "SCALE = 3", 3),
        ("constants.py", "OFFSET = 10", "OFFSET = 20", 10),
        ("constants.py", "[100, 0]", "[200, 0]", 100),
        ("helpers.py", "extra=1000", "extra=2000", 1000),
        ("helpers.py", "value +", "-value +", -18),
        ("tuples.py", "first second", "second first", -10_000),
        ("kernel.py", "@Kernel", "\n@Kernel", 0),
    ]:
        toy.edit(name, old, new)
        expected += change
        assert toy.run() == ([expected], 1), new
        assert len(toy.cached()) == n_files
    toy.edit("tuples.py", "used unused", "unused used")
    assert toy.run() == ([expected - 100_000], 1)


@pytest.mark.parametrize(
    ("name", "old", "new", "change"),
    [("kernel.py", "0.25", "0.75", 0.5), ("helpers.py", "10_000", "20_000", 10_000)],
)
def test_an_upgrade_under_a_running_process_does_not_cache_old_code_as_new(
    toy, name, old, new, change
):
    upgrade = f"file = Path('toy/{name}'); file.write_text(file.read_text().replace{old, new})"
    assert toy.run(setup=upgrade) == ([RIGHT], 1)
    assert toy.run() == ([RIGHT + change], 1)


def test_a_package_removed_under_a_running_process_still_runs(toy):
    assert toy.run(setup="import shutil; shutil.rmtree('toy')") == ([RIGHT], 1)


def test_with_no_writable_folder_each_process_compiles(toy):
    # Permissions do not stop root, but a file where the folder should be does.
    toy.cache.touch()
    (toy.package / "__pycache__").touch()
    assert toy.run(("f8", "f4")) == ([RIGHT, RIGHT], 2)


@needs_posix
def test_a_full_disk_costs_no_second_compilation_and_leaves_nothing_harmful(toy):
    # There is room for an index, but not for machine code.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert toy.run(("f8", "f4"), full) == ([RIGHT, RIGHT], 2)
    assert toy.cached("*.nbi") and not toy.cached("*.nbc")
    assert toy.run() == ([RIGHT], 1)
    assert toy.run() == ([RIGHT], 0)


# numba saves an index and then the machine code, each with os.replace. This holds each of those
# back until its turn, and lets neither process save before both have read the index.
IN_TURN = """
def wait_for(name):
    while not Path(name).exists():
        time.sleep(0.01)

def replace_in_turn(source, target, turns={turns}, replace=os.replace):
    turn = turns.pop(0)
    Path(f"ready{{turn}}").touch()
    wait_for(f"done{{turn - 1}}" if turn else "ready1")
    try:
        replace(source, target)
    finally:
        Path(f"done{{turn}}").touch()

os.replace = replace_in_turn
"""


@pytest.mark.parametrize("other", ["i8", "f8"])
def test_two_processes_that_compile_at_once_do_not_swap_their_machine_code(toy, other):
    # One process writes the last index, and the other the last machine code.
    first = toy.start(("f8",), IN_TURN.format(turns=[1, 2]))
    second = toy.start((other,), IN_TURN.format(turns=[0, 3]))
    try:
        assert toy.finish(first) == toy.finish(second) == ([RIGHT], 1)
    finally:
        second.kill()
    assert toy.run(("f8", other))[0] == [RIGHT, RIGHT]
    assert toy.run(("f8", other)) == ([RIGHT, RIGHT], 0)


def test_a_package_in_a_zip_file_runs_and_sees_an_upgrade(toy):
    def run_zipped():
        archive = shutil.make_archive(toy.root / "toy", "zip", toy.root, "toy")
        hidden = toy.package.rename(toy.root / "hidden")
        toy.env["PYTHONPATH"] += os.pathsep + archive
        results, _ = toy.run()
        hidden.rename(toy.package)
        return results

    assert run_zipped() == [RIGHT]
    toy.edit("constants.py", "SCALE = 2", "SCALE = 3")
    assert run_zipped() == [RIGHT + 3]


def test_a_package_with_no_source_files_runs(toy):
    compileall.compile_dir(toy.package, legacy=True, quiet=1)
    for name in FILES:
        (toy.package / name).unlink()
    assert toy.run(("f8", "f4"))[0] == [RIGHT, RIGHT]


# A thread stops at some point on its way to a compiled kernel until the main thread starts to fork.
# The child then needs the compiler too. The alarm ends a process that hangs.
FORK = """
import logging, signal
reached, forking = threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)

def pause():
    if not reached.is_set():
        reached.set()
        forking.wait()
        time.sleep(0.2)
        logging.getLogger("toy")

{install}
thread = threading.Thread(target=call, args=["f8"])
thread.start()
reached.wait()
if not (child := os.fork()):
    signal.alarm(90)
    os._exit(int(call("f4") != {right}))
assert os.waitpid(child, 0)[1] == 0
thread.join()
"""
PAUSES = {
    "importing numba": """
class Finder:
    def find_spec(name, path, target=None):
        if name == "numba.core":
            pause()
sys.meta_path.insert(0, Finder)
""",
    "compiling": """
from numba.core import event
class Listener(event.Listener):
    on_start = on_end = lambda self, event: pause()
event.register("numba:compile", Listener())
""",
}


@needs_posix
@pytest.mark.parametrize("busy", PAUSES)
def test_a_child_forked_while_another_thread_is_busy_can_compile(toy, busy):
    assert toy.run(setup=FORK.format(install=PAUSES[busy], right=RIGHT))[0] == [RIGHT]
