"""Selection rates and impact ratios of any ranking, by group."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._input._alignment import check_aligned
from skfairrank._input._labels import Labels, intersect, read_labels
from skfairrank._input._params import check_depth, check_flag, check_real
from skfairrank._input._ranking import Ranking
from skfairrank._input._scores import read_scores
from skfairrank._input._table import Column, as_column, as_table
from skfairrank._utils._typing import Array
from skfairrank.exceptions import RankingWarning
from skfairrank.metrics._impact import ratio_of_rates, selected


def impact_report(
    rank: Any,
    sensitive_features: Any,
    *,
    k: int | None,
    qid: Any = None,
    scores: Any = None,
    min_share: float = 0.0,
    ascending: bool = False,
) -> pd.DataFrame:
    """Tabulate who is selected, by each attribute and by their intersection.

    These are the tables that New York City's Local Law 144 asks of a hiring tool. Making them is
    not compliance: that law wants an independent auditor.

    Parameters
    ----------
    rank : array-like of shape (n_rows,)
        Ranks from 1 within each list, for everyone who applied. A row with none was not selected.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's labels. A frame's columns name the attributes.
    k : int
        How many are selected from each list. The lists are then pooled.
    qid : array-like of shape (n_rows,), default=None
        Each row's list.
    scores : array-like of shape (n_rows,), default=None
        With them, the table has each group's ``cutoff``: the worst score among its selected rows.
    min_share : float, default=0.0
        A group with less than this share of the rows gets no ratio, and is never the reference.
        Local Law 144 allows 0.02.
    ascending : bool, default=False
        Whether low scores are the good ones.

    Returns
    -------
    DataFrame
        ``attribute``, ``group``, ``n_rows``, ``n_selected`` and ``selection_rate``; then, against
        the attribute's group with the highest rate, ``impact_ratio`` and the two-sided ``p_value``
        of Fisher's exact test. Rows with a missing label are counted under the group None.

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
    min_share, ascending = (
        check_real("min_share", min_share, 0, 1),
        check_flag("ascending", ascending),
    )
    ranking = Ranking.read(rank, qid, 0, "rank")
    chosen = selected(ranking, check_depth(k))
    if chosen.all():
        warnings.warn(
            "Every row is selected, so every ratio is 1. Pass those who were turned down too, with "
            "or without a rank, or lower k.",
            RankingWarning,
            stacklevel=2,
        )
    table = as_table(sensitive_features, "sensitive_features", len(chosen))
    titles = table.names or list(range(table.n_columns))
    if table.is_vector:
        titles = ["group" if getattr(table.data, "name", None) in (None, "") else table.data.name]
    parts = [read_labels(table.column(position)) for position in range(table.n_columns)]
    if not parts:
        raise ValueError("sensitive_features needs at least one column; got none.")
    if len(parts) > 1:
        titles, parts = [*titles, " & ".join(map(str, titles))], [*parts, intersect(parts)]
    if scores is not None:
        # Only those selected need a score. The others get the first one's, which is never used.
        column = as_column(scores, "scores", len(chosen))
        filled = column.values[np.where(chosen, np.arange(len(chosen)), chosen.argmax())]
        scores = read_scores(Column(filled, "scores"), if_missing="Give them their scores.").values

    tables = []
    for title, labels in zip(titles, parts, strict=True):
        rates = _rates(labels, chosen, min_share)
        if scores is not None:
            rates["cutoff"] = cutoffs(labels, chosen, scores, ascending)
        rates.insert(0, "attribute", [title] * len(rates))
        tables.append(rates[rates["n_rows"] > 0])
    return pd.concat(tables, ignore_index=True)


def cutoffs(labels: Labels, chosen: Array, scores: Array, ascending: bool) -> Array:
    """Return the worst score among each label's chosen rows, and last among those with none."""
    worst, kept = np.full(len(labels.names) + 1, np.nan), labels.per_code(chosen)
    values = labels.per_code(scores)[kept].astype(np.float64)
    (np.fmax if ascending else np.fmin).at(worst, labels.codes[kept], values)
    return worst


def _rates(labels: Labels, chosen: Array, min_share: float) -> pd.DataFrame:
    from scipy.stats import fisher_exact

    n_rows = labels.counts()
    n_selected = np.bincount(labels.codes[chosen], minlength=len(n_rows))
    rate = n_selected / np.maximum(n_rows, 1)
    compared = n_rows / len(chosen) >= min_share
    compared[-1] = False
    ratio, p_value = np.full((2, len(rate)), np.nan)
    if rate[compared].any():
        best = int(np.argmax(rate * compared))
        outcomes = np.column_stack([n_selected, n_rows - n_selected])
        for group in np.flatnonzero(compared).tolist():
            ratio[group] = ratio_of_rates(n_selected, n_rows, group, best)
            p_value[group] = fisher_exact(outcomes[[group, best]])[1]
    columns = {
        "group": pd.Series([*labels.names, None], dtype=object),
        "n_rows": n_rows,
        "n_selected": n_selected,
        "selection_rate": rate,
        "impact_ratio": ratio,
        "p_value": p_value,
    }
    return pd.DataFrame(columns)
