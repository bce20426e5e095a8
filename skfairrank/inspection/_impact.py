"""`impact_report`: each group's selection rate and impact ratio, for any ranking.

A row is *selected* if it is in its list's top k. A group's *selection rate* is the share of its
rows that are selected. Its *impact ratio* is that rate over the rate of the *reference* group,
which is the group with the highest, or the largest of those that tie for it.
"""

import warnings

import numpy as np
import pandas as pd

from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import Labels, intersect, read_labels
from skfairrank._input._params import check_depth, check_flag, check_real
from skfairrank._input._ranking import Ranking
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column, as_table
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, ColumnKey, FloatArray, TableLike
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._impact import ratio_of_rates, selected


def impact_report(
    rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None,
    qid: ArrayLike | None = None,
    scores: ArrayLike | None = None,
    min_share: float = 0.0,
    ascending: bool = False,
) -> pd.DataFrame:
    """Tabulate who is selected, by each attribute and by their intersection.

    These are the tables that New York City's Local Law 144 asks of a hiring tool. Making them is
    not compliance: that law wants an independent auditor.

    Parameters
    ----------
    rank : array-like of shape (n_rows,)
        The rank of everyone who applied, from 1 within each list. A row whose rank is missing was
        not selected.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's labels, with a column for each attribute, such as sex and race.
    k : int or None
        How many rows are selected from each list. None is every row that has a rank.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id, such as the job applied for. The rates are of all the lists together.
    scores : array-like of shape (n_rows,), default=None
        Each row's score. It may be missing for rows that were not selected.
    min_share : float, default=0.0
        A group with less than this share of the rows gets no ratio, and is never the reference.
        Local Law 144 allows 0.02.
    ascending : bool, default=False
        Whether a lower score is better.

    Returns
    -------
    DataFrame
        A row for each group of each attribute, and then of the attributes' intersection. The
        columns are:

        - ``attribute``, ``group``: the column's name, and the label. Rows with a missing label are
          counted under the group None, which gets no ratio.
        - ``n_rows``, ``n_selected``, ``selection_rate``: the group's size, how many of it are
          selected, and the second over the first.
        - ``impact_ratio``: the selection rate over that of the reference group, which is the
          attribute's group with the highest rate. If several tie, it is the largest of them. The
          four-fifths rule asks for 0.8 or more.
        - ``p_value``: Fisher's exact test of the group against the reference, two-sided.
        - ``cutoff``, with ``scores``: the worst score among the group's selected rows.

    See Also
    --------
    audit : Check a ranking against a re-ranker's bounds.
    skfairrank.metrics.impact_ratio : The lowest ratio alone, as one number.

    Examples
    --------
    >>> from skfairrank.inspection import impact_report
    >>> report = impact_report(range(1, 11), list("aaabbaabbb"), k=5)
    >>> report[["group", "n_selected", "selection_rate", "impact_ratio"]].round(2)
      group  n_selected  selection_rate  impact_ratio
    0     a           3             0.6          1.00
    1     b           2             0.4          0.67
    """
    check_aligned(rank=rank, sensitive_features=sensitive_features, qid=qid, scores=scores)
    min_share = check_real("min_share", min_share, 0, 1)
    ascending = check_flag("ascending", ascending)
    ranking = Ranking.read(rank, qid, 0, "rank")
    chosen = selected(ranking, check_depth(k))
    if chosen.all():
        warnings.warn(
            "Every row is selected, so every ratio is 1. Pass those who were turned down too, with "
            "or without a rank, or lower k.",
            RankingWarning,
            stacklevel=2,
        )
    attributes = _read_attributes(sensitive_features, len(chosen))
    if scores is not None:
        scores = _read_selected_scores(as_column(scores, "scores", len(chosen)), chosen)

    tables = []
    for title, labels in attributes:
        rates = _rates(labels, chosen, min_share)
        if scores is not None:
            rates["cutoff"] = cutoffs(labels, chosen, scores, ascending)
        rates.insert(0, "attribute", [title] * len(rates))
        tables.append(rates[rates["n_rows"] > 0])
    return pd.concat(tables, ignore_index=True)


def _read_attributes(sensitive_features: object, n_rows: int) -> list[tuple[ColumnKey, Labels]]:
    """Return the title and labels of each column, and with several of their intersection."""
    table = as_table(sensitive_features, "sensitive_features", n_rows)
    titles = table.names or list(range(table.n_columns))
    if table.is_vector:
        titles = ["group" if getattr(table.data, "name", None) in (None, "") else table.data.name]
    columns = [read_labels(table.column(position)) for position in range(table.n_columns)]
    if not columns:
        raise ValueError("sensitive_features needs at least one column; got none.")
    attributes = list(zip(titles, columns, strict=True))
    if len(columns) > 1:
        attributes.append((" & ".join(map(str, titles)), intersect(columns)))
    return attributes


def _read_selected_scores(column: Column, chosen: BoolArray) -> Array:
    """Read the scores of the chosen rows. The others need none, and get 0."""
    values = column.values
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "biuf"):
        values = np.asarray(values, dtype=object)
    # The column keeps its length, so that an error counts and numbers the rows as the user does.
    filled = Column(np.where(chosen, values, 0), column.name)
    return read_scores(filled, if_missing="Give them their scores.").values


def cutoffs(labels: Labels, chosen: BoolArray, scores: Array, ascending: bool) -> FloatArray:
    """Return the worst score among each label's chosen rows, or NaN if it has none.

    The result is indexed by label code, so its last element is for the unlabelled rows.
    """
    worst = np.full(len(labels.names) + 1, np.nan)
    entries = labels.per_code(chosen)
    values = labels.per_code(scores)[entries].astype(np.float64)
    worse_of = np.fmax if ascending else np.fmin  # both ignore the NaN that each label starts with
    worse_of.at(worst, labels.codes[entries], values)
    return worst


def _rates(labels: Labels, chosen: BoolArray, min_share: float) -> pd.DataFrame:
    """Return the pooled columns of one attribute: a row for each label, and last for no label."""
    from scipy.stats import fisher_exact

    n_rows = labels.counts()
    n_selected = np.bincount(labels.codes[chosen], minlength=len(n_rows))
    rate = n_selected / np.maximum(n_rows, 1)
    compared = n_rows / len(chosen) >= min_share
    compared[-1] = False  # the unlabelled rows are not a group
    ratio, p_value = np.full((2, len(rate)), np.nan)
    if rate[compared].any():
        # Groups that tie in both rate and size have the same counts, so either will do.
        reference = max(np.flatnonzero(compared).tolist(), key=lambda g: (rate[g], n_rows[g]))
        outcomes = np.column_stack([n_selected, n_rows - n_selected])
        for group in np.flatnonzero(compared).tolist():
            ratio[group] = ratio_of_rates(n_selected, n_rows, group, reference)
            p_value[group] = fisher_exact(outcomes[[group, reference]])[1]
    columns = {
        "group": pd.Series([*labels.names, None], dtype=object),
        "n_rows": n_rows,
        "n_selected": n_selected,
        "selection_rate": rate,
        "impact_ratio": ratio,
        "p_value": p_value,
    }
    return pd.DataFrame(columns)
