"""Timing and data for both sides of the benchmark. Needs only NumPy."""

import statistics
import time
from itertools import cycle

import numpy as np

SHARE = 0.15


def once(call):
    """Return the mean time of as many calls as fill 50 ms, and at least one."""
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < 0.05 or not calls:
        call()
        calls += 1
    return elapsed / calls


def in_turns(*timers, rounds=5):
    """Return each timer's median. They take turns, since a shared machine's speed drifts."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def timer(call):
    """Warm a call up, and return a function that times it."""
    call()
    return lambda: once(call)


def candidates(n_rows):
    """Return scores, and whether each row is protected. The protected score a little lower."""
    random = np.random.default_rng(0)
    protected = random.permutation(n_rows) < SHARE * n_rows
    return random.standard_normal(n_rows) - 0.5 * protected, protected


def lists(n_lists, n_items):
    """Return a row of scores for each list, and whether each item is protected."""
    protected = candidates(n_items)[1]
    return np.random.default_rng(1).standard_normal((n_lists, n_items)) - 0.5 * protected, protected


def on_each(call, inputs):
    """Return a function that passes `call` the next of the inputs each time.

    A processor learns the branches of a short list that it ranks again and again.
    """
    feed = cycle(list(inputs))
    return lambda: call(next(feed))
