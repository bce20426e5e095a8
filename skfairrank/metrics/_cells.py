"""What the metrics of groups share: reading their input, and counting by list and group."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._columns import feature_columns
from skfairrank._input._labels import Labels, as_members, read_labels
from skfairrank._input._ranking import Ranking
from skfairrank._input._shares import read_population
from skfairrank._input._spelling import check_spelling
from skfairrank._utils._text import listed
from skfairrank._utils._typing import Array, Label
from skfairrank.exceptions import RankingWarning


def read_ranking(
    fair_rank: Any, sensitive_features: Any, qid: Any, k: int | None
) -> tuple[Ranking, Labels]:
    ranking = Ranking.read(fair_rank, qid, k)
    return ranking, read_labels(feature_columns(sensitive_features, len(ranking.rank)))


def read_group(group: Any, labels: Labels) -> Array:
    """Mark a group's rows."""
    members = labels.canonicalize(as_members(group, "group"))
    _warn_of_absent(members, labels)
    return labels.rows_of(members)


def read_target(target: Any, labels: Labels) -> tuple[Labels, Array]:
    """Return the rows coded by the target's labels, with all others last, and the shares."""
    shares = read_population("target", target)
    names, values = labels.canonicalize(shares), np.array(list(shares.values()))
    _warn_of_absent([name for name, share in zip(names, values, strict=True) if share], labels)
    return labels.recoded(names), values


def _warn_of_absent(members: list[Label], labels: Labels) -> None:
    if absent := labels.lacks(members):
        check_spelling([*labels.names, *absent])
        message = f"No row has the label {listed(absent)}. The labels are {listed(labels.names)}."
        warnings.warn(message, RankingWarning, stacklevel=4)


def find_cells(ranking: Ranking, labels: Labels) -> tuple[Array, Array, Array]:
    """Number the (list, group) pairs that occur: each code's pair, and each pair's two codes."""
    width = len(labels.names) + 1
    cell, pairs = pd.factorize(labels.per_code(ranking.lists) * width + labels.codes)
    return cell, pairs // width, pairs % width


def by_group(
    ranking: Ranking, labels: Labels, cells: Any, values: Array, name: str, per_query: bool
) -> Any:
    """Return values by list and group, or each group's mean over the lists where it has one."""
    (lists, groups), width = cells, len(labels.names)
    names = pd.Index(labels.names, name="group", tupleize_cols=False)
    if per_query:
        table = np.full((len(ranking.sizes), width + 1), np.nan)
        table[lists, groups] = values
        return ranking.queries.label(pd.DataFrame(table[:, :-1], columns=names))
    known = ~np.isnan(values)
    total, count = (np.bincount(groups[known], v, width + 1)[:width] for v in (values[known], None))
    return pd.Series(total / np.where(count, count, np.nan), index=names, name=name)
