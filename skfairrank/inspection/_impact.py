"""`impact_report`: each group's selection rate and impact ratio, for any ranking.

A row is *selected* if it is in its list's top k. A group's *selection rate* is the share of its
rows that are selected. Its *impact ratio* is that rate over the rate of the *reference* group,
which is the group with the highest, or the largest of those that tie for it. A group's
*scoring rate* is the share of its rows that score better than the median of all the rows.
"""

import numpy as np
import pandas as pd

from skfairrank._input._labels import Labels, intersect, read_labels
from skfairrank._input._params import check_depth, check_flag, check_real
from skfairrank._input._ranking import Ranking
from skfairrank._input._scores import Scores, read_scores
from skfairrank._input._table import Column, as_column, as_table, check_aligned
from skfairrank._utils._text import counted
from skfairrank._utils._typing import Array, ArrayLike, BoolArray, ColumnKey, FloatArray, TableLike
from skfairrank._utils._warn import warn
from skfairrank.metrics._impact import (
    FOUR_FIFTHS,
    as_ranks,
    ratio_of_rates,
    selected,
    stratified_comparison,
)

# Local Law 144 lets an audit set aside a group with less than this share of the rows.
_RARE_SHARE = 0.02


def impact_report(
    rank: ArrayLike,
    sensitive_features: TableLike,
    *,
    k: int | None = None,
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
        not selected. Or, with no ``k``, whether each row was selected, as booleans or as 1 and 0.
    sensitive_features : array-like of shape (n_rows,) or (n_rows, n_attributes)
        Each row's labels, with a column for each attribute, such as sex and race. Pass a label such
        as "Unknown" as missing, or it is a group like any other, and may become the reference.
    k : int, default=None
        How many rows are selected from each list. None is every row that has a rank.
    qid : array-like of shape (n_rows,), default=None
        Each row's query id, such as the job applied for. It adds the stratified columns. All the
        other columns pool the lists.
    scores : array-like of shape (n_rows,), default=None
        Each row's score, which adds the cut-off and the scoring rates. Every selected row needs
        one. If no other row has one, the scoring rates are NaN. If only some lack one, those are
        left out of the scoring rates, with a warning.
    min_share : float, default=0.0
        A group with less than this share of all the rows, unlabelled ones included, gets no ratio
        or p-value, and is never a reference. Local Law 144 allows 0.02.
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

        With ``scores``, also:

        - ``cutoff``: the worst score among the group's selected rows.
        - ``scoring_rate``: the share of the group whose score is better than the median of all the
          rows. A score equal to the median is not better.
        - ``scoring_ratio``: that rate over the highest of the attribute's groups.

        With ``qid``, also:

        - ``stratified_ratio``: the Mantel-Haenszel ratio of selection rates, which compares the
          group with a reference group within each list, and then combines the lists.
        - ``stratified_p_value``: the Cochran-Mantel-Haenszel test of that comparison, two-sided and
          with no continuity correction.

    Warns
    -----
    RankingWarning
        If a group's ``impact_ratio`` and ``stratified_ratio`` are on different sides of 0.8. Also
        if the stratified reference has under 2% of the rows and is missing from most of the lists,
        which the stratified columns then leave out.

    See Also
    --------
    audit : Check a ranking against a re-ranker's bounds.
    skfairrank.metrics.impact_ratio : The lowest ratio alone, as one number.

    Notes
    -----
    Pooling lists can hide a disparity or invent one, if the groups apply in different proportions
    to lists that select at different rates. The stratified columns are not affected by that.

    Their reference is the group with the highest ratio of seats to expected seats, where a group
    with 30% of a list's rows is expected to get 30% of its seats. Ties go to the larger group. It
    need not be the reference of ``impact_ratio``.

    Only the lists that have both the group and the reference count. Both columns are NaN if there
    is no such list, or if neither group has a selected row in them. The ratio can be above 1, and
    is infinite if only the group has one. A list in which everyone is selected draws the ratio
    toward 1, and has no effect on the test. Unlike Fisher's, the test is an approximation, which is
    poor for a group that is expected to get only a few seats.

    Examples
    --------
    >>> from skfairrank.inspection import impact_report
    >>> report = impact_report(range(1, 11), list("aaabbaabbb"), k=5)
    >>> report[["group", "n_selected", "selection_rate", "impact_ratio"]].round(2)
      group  n_selected  selection_rate  impact_ratio
    0     a           3             0.6          1.00
    1     b           2             0.4          0.67

    From a record of who was selected, here 48 of 80 men and 12 of 40 women:

    >>> hired = [True] * 48 + [False] * 32 + [True] * 12 + [False] * 28
    >>> impact_report(hired, ["m"] * 80 + ["f"] * 40)["impact_ratio"].tolist()
    [0.5, 1.0]

    With scores, and two jobs that each select two of four applicants:

    >>> report = impact_report(
    ...     [1, 2, 3, 4, 1, 2, 3, 4],
    ...     list("mmfmmfff"),
    ...     k=2,
    ...     qid=["cook"] * 4 + ["clerk"] * 4,
    ...     scores=[90, 80, 70, 40, 85, 60, 50, 30],
    ... )
    >>> report[["group", "impact_ratio", "stratified_ratio", "scoring_rate"]].round(2)
      group  impact_ratio  stratified_ratio  scoring_rate
    0     f          0.33               0.2          0.25
    1     m          1.00               1.0          0.75
    """
    check_aligned(rank=rank, sensitive_features=sensitive_features, qid=qid, scores=scores)
    min_share = check_real("min_share", min_share, 0, 1)
    ascending, k = check_flag("ascending", ascending), check_depth(k)
    ranking = Ranking.read(as_ranks(rank, "rank", qid, k), qid, 0, "rank")
    chosen = selected(ranking, k)
    if chosen.all():
        warn(
            "Every row is selected, so every ratio is 1. Pass those who were turned down too, with "
            "or without a rank, or set k to the number selected."
        )
    attributes = _read_attributes(sensitive_features, len(chosen))
    if scores is not None:
        values, scored = _read_known_scores(as_column(scores, "scores", len(chosen)), chosen)
        rated = _rows_to_rate(scored, chosen)
        above_median = _above_median(values.sortable, rated, ascending)

    tables = []
    for title, labels in attributes:
        compared = labels.counts() / len(chosen) >= min_share
        compared[-1] = False  # the unlabelled rows are not a group
        table = _selection_rates(labels, chosen, compared)
        table.insert(0, "attribute", [title] * len(table))
        if scores is not None:
            table["cutoff"] = cutoffs(labels, chosen, values.values, ascending)
            rate, ratio = _scoring_rates(labels, rated, above_median, compared)
            table = table.assign(scoring_rate=rate, scoring_ratio=ratio)
        if qid is not None:
            ratio, p_value, reference = stratified_comparison(ranking, labels, chosen, compared)
            table = table.assign(stratified_ratio=ratio, stratified_p_value=p_value)
            if reference is not None:
                _warn_of_rare_reference(ranking, title, labels, reference)
        tables.append(table[table["n_rows"] > 0])
    report = pd.concat(tables, ignore_index=True)
    if qid is not None:
        _warn_if_pooling_matters(report)
    return report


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


def _read_known_scores(column: Column, chosen: BoolArray) -> tuple[Scores, BoolArray]:
    """Read the scores, with 0 for a row that has none, and return a mask of the rows that have one.

    A chosen row must have a number. Any other may have a missing value, or text such as "n/a".
    """
    values = column.values
    try:
        return read_scores(column), np.ones(len(column), dtype=bool)
    except ValueError:
        if values.dtype.kind in "mMc":  # dates, durations and complex numbers are never scores
            raise
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "biuf"):
        values = np.asarray(values, dtype=object)
    scored = chosen | pd.notna(pd.to_numeric(values, errors="coerce"))
    # The column keeps its length, so that an error counts and numbers the rows as the user does.
    filled = Column(np.where(scored, values, 0), column.name)
    return read_scores(filled, if_missing="Give them their scores."), scored


def _rows_to_rate(scored: BoolArray, chosen: BoolArray) -> BoolArray:
    """Return a mask of the rows that the scoring rates are of, and warn if that is only some."""
    if scored.all():
        return scored
    if not scored[~chosen].any():
        # These scores are for the cut-offs. Their median says nothing about all who applied.
        return np.zeros_like(scored)
    warn(
        f"scores has no number for {int((~scored).sum()):,} of {counted(len(scored), 'row')}, so "
        "scoring_rate and scoring_ratio describe only the others. Give every row its score to "
        "include them."
    )
    return scored


def _above_median(keys: Array, rated: BoolArray, ascending: bool) -> BoolArray:
    """Return a mask of the rated rows whose score is better than the median of the rated rows.

    With an even count, the median is halfway between the two middle scores, and to be better than
    it is to be better than the worse of the two. So no mean is taken, which could round or
    overflow.
    """
    n_rated = int(rated.sum())
    if not n_rated:
        return rated
    middle = n_rated // 2 if ascending else (n_rated - 1) // 2
    threshold = np.partition(keys[rated], middle)[middle]
    return rated & (keys < threshold if ascending else keys > threshold)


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


def _selection_rates(labels: Labels, chosen: BoolArray, compared: BoolArray) -> pd.DataFrame:
    """Return one attribute's pooled selection rates: a row for each label, and last for no label.

    `compared` marks, in the same order, the groups that get a ratio and may be the reference.
    """
    from scipy.stats import fisher_exact  # slow to import

    n_rows = labels.counts()
    n_selected = np.bincount(labels.codes[chosen], minlength=len(n_rows))
    rate = n_selected / np.maximum(n_rows, 1)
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


def _scoring_rates(
    labels: Labels, rated: BoolArray, above_median: BoolArray, compared: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the scoring rate and scoring ratio by label code, or NaN where no row is rated."""
    n_rated = np.bincount(labels.codes[rated], minlength=len(compared))
    n_above = np.bincount(labels.codes[above_median], minlength=len(compared))
    rate = n_above / np.where(n_rated, n_rated, np.nan)
    ratio = np.full(len(compared), np.nan)
    if len(groups := np.flatnonzero(compared & (n_rated > 0))):
        ratio[groups] = ratio_of_rates(n_above, n_rated, groups, groups[rate[groups].argmax()])
    return rate, ratio


def _warn_of_rare_reference(
    ranking: Ranking, title: ColumnKey, labels: Labels, reference: int
) -> None:
    """Warn if a few lucky rows are the stratified reference, so that most lists do not count."""
    in_reference = labels.rows_with(reference)
    n_rows, n_lists = int(in_reference.sum()), np.count_nonzero(ranking.count(in_reference))
    if n_rows / len(in_reference) < _RARE_SHARE and 2 * n_lists < len(ranking.sizes):
        warn(
            f"The stratified ratios of {title} are against {labels.names[reference]!r}, which has "
            f"only {counted(n_rows, 'row')}, in {n_lists:,} of {len(ranking.sizes):,} lists. They "
            f"leave out the other lists. To set rare groups aside, pass min_share={_RARE_SHARE}."
        )


def _warn_if_pooling_matters(report: pd.DataFrame) -> None:
    """Warn of groups that pass the four-fifths rule by one ratio, and fail it by the other."""
    ratios = report[["impact_ratio", "stratified_ratio"]].dropna()
    fails = ratios < FOUR_FIFTHS
    differing = ratios[fails["impact_ratio"] != fails["stratified_ratio"]]
    if differing.empty:
        return
    widest = report.loc[(differing["impact_ratio"] - differing["stratified_ratio"]).abs().idxmax()]
    # A ratio just under 0.8 must not be shown as 0.800.
    pooled, stratified = (r if r >= FOUR_FIFTHS else min(r, 0.799) for r in widest[ratios.columns])
    warn(
        "The pooled and stratified ratios are on different sides of 0.8 for "
        f"{counted(len(differing), 'group')}. The gap is widest for {widest['attribute']} "
        f"{widest['group']!r}, with impact_ratio {pooled:.3f} and stratified_ratio "
        f"{stratified:.3f}. The first pools all the lists, and the second compares only rows of "
        "the same list. Report both."
    )
