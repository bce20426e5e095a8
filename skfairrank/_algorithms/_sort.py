# ruff: noqa
# type: ignore
from skfairrank._algorithms import _lists  # (shim)
from skfairrank._algorithms._lists import sort_keys, sort_lists


def best_first(scores, ascending, lists=None, ties=None, offsets=None):
    return _lists.best_first(scores, ascending, lists, ties)


def both_ranks(by_score, order, offsets, in_place=False):
    return _lists.both_ranks(by_score, order, offsets)
