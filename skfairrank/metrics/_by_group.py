"""Helpers for the metrics of groups: read their arguments, and count rows by list and group.

A *pair* is one group within one list, such as the women who applied for job 7. Only the pairs that
occur are numbered, so counting by pair takes memory in proportion to the rows, however many lists
and groups there are. A list's unlabelled rows make a pair too.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skfairrank._input._columns import feature_columns
from skfairrank._input._labels import Labels, as_members, read_labels
from skfairrank._input._params import read_population
from skfairrank._input._ranking import Ranking
from skfairrank._input._spelling import check_spelling
from skfairrank._utils._text import listed
from skfairrank._utils._typing import BoolArray, FloatArray, IntArray, Label
from skfairrank._utils._warn import warn


def read_ranking(
    fair_rank: object, sensitive_features: object, qid: object, k: int | None
) -> tuple[Ranking, Labels]:
    """Read ranks and group labels. Every list needs its top `k` ranks: 0 is none, and None all."""
    ranking = Ranking.read(fair_rank, qid, k)
    return ranking, read_labels(feature_columns(sensitive_features, len(ranking.rank)))


def read_group(group: object, labels: Labels) -> BoolArray:
    """Read a `group` argument, and return a mask of that group's rows."""
    members = labels.canonicalize(as_members(group, "group"))
    _warn_of_absent(members, labels)
    return labels.rows_of(members)


def read_target(target: object, labels: Labels) -> tuple[Labels, FloatArray]:
    """Read a `target` argument, which is a dict of shares by label.

    Return the rows' labels with the target's keys as their `names`, and the shares in that order.
    A row whose label the target does not name becomes unlabelled.
    """
    shares = read_population("target", target)
    names, values = labels.canonicalize(shares), np.array(list(shares.values()))
    _warn_of_absent([name for name, share in zip(names, values, strict=True) if share], labels)
    return labels.recoded(names), values


def _warn_of_absent(members: list[Label], labels: Labels) -> None:
    """Warn of `members` that no row has, or raise if one looks like a misspelt label."""
    if absent := labels.lacks(members):
        check_spelling([*labels.names, *absent])
        message = f"No row has the label {listed(absent)}. The labels are {listed(labels.names)}."
        warn(message)


class Pairs(NamedTuple):
    """A numbering of (list, group) pairs. ``np.bincount(of_rows)`` counts the rows in each.

    Attributes
    ----------
    of_rows : int array of shape (n_entries,)
        The pair of each entry of `Labels.codes`. Except in multilabel data, an entry is a row.
    lists, groups : int arrays of shape (n_pairs,)
        The list code and the label code of each pair.
    """

    of_rows: IntArray
    lists: IntArray
    groups: IntArray


def find_pairs(ranking: Ranking, labels: Labels) -> Pairs:
    """Number the (list, group) pairs that occur, in order of first appearance.

    >>> pairs = find_pairs(*read_ranking([1, 2, 3, 1], ["m", "f", "m", "m"], [7, 7, 7, 8], None))
    >>> pairs.of_rows.tolist(), pairs.lists.tolist(), pairs.groups.tolist()
    ([0, 1, 0, 2], [0, 0, 1], [1, 0, 1])
    """
    n_codes = len(labels.names) + 1
    of_rows, packed = pd.factorize(labels.per_code(ranking.lists) * n_codes + labels.codes)
    return Pairs(of_rows, packed // n_codes, packed % n_codes)


def summary_by_group(
    ranking: Ranking, labels: Labels, pairs: Pairs, values: FloatArray, name: str, per_query: bool
) -> "pd.Series | pd.DataFrame":
    """Turn a metric's value for each pair into what the metric returns.

    With `per_query`, that is a DataFrame of query ids by groups. Otherwise it is a Series called
    `name`, with each group's mean over the lists in which it has a value other than NaN. The
    unlabelled rows are left out of both.
    """
    n_groups = len(labels.names)
    names = pd.Index(labels.names, name="group", tupleize_cols=False)
    if per_query:
        table = np.full((len(ranking.sizes), n_groups + 1), np.nan)
        table[pairs.lists, pairs.groups] = values
        return ranking.queries.label(pd.DataFrame(table[:, :-1], columns=names))
    known = ~np.isnan(values)
    total = np.bincount(pairs.groups[known], values[known], minlength=n_groups)[:n_groups]
    n_lists = np.bincount(pairs.groups[known], minlength=n_groups)[:n_groups]
    return pd.Series(total / np.where(n_lists, n_lists, np.nan), index=names, name=name)
