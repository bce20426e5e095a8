"""The one way in to SciPy's integer solver, HiGHS, which also works in a forked process."""

import threading
from concurrent.futures import Future
from typing import Any

from scipy import optimize


class OutOfTime(Exception):
    """The solver reached its time limit before it had what was asked of it."""


def milp(*args: Any, **kwargs: Any) -> optimize.OptimizeResult:
    """Call `scipy.optimize.milp`, from a thread that was started in this process.

    HiGHS keeps a pool of workers for each thread that calls it. A fork copies the record of that
    pool but not its workers, so a solve in the child would wait for them for ever. The thread that
    forked is the child's main thread. Any library may have used HiGHS before a fork that we cannot
    see, so the main thread never solves.
    """
    if threading.current_thread() is not threading.main_thread():
        return optimize.milp(*args, **kwargs)
    outcome: Future[optimize.OptimizeResult] = Future()

    def solve() -> None:
        try:
            outcome.set_result(optimize.milp(*args, **kwargs))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=solve)
    thread.start()
    thread.join()
    return outcome.result()
