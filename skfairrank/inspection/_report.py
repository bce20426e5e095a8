"""`audit`, and the report that it returns. The work is done in the package `_audit`."""

import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfairrank._input._params import check_choice, check_count, check_depth
from skfairrank._input._score_matrix import ScoreMatrix
from skfairrank._input._table import Table, check_aligned
from skfairrank._pipeline._steps import drop_none
from skfairrank._utils._text import column_name, counted
from skfairrank._utils._typing import ArrayLike, ColumnKey, ColumnKeys, TableLike
from skfairrank._utils._warn import warn
from skfairrank.inspection._audit import _html, _layout
from skfairrank.inspection._audit._facts import Facts, gather
from skfairrank.inspection._audit._findings import CAVEATS, FINDINGS, obstacles
from skfairrank.inspection._audit._groups import SEAT_COLUMNS, intersection_table
from skfairrank.inspection._audit._input import AuditInput, read_pieces
from skfairrank.metrics._utility import GAINS

_EXCUSES = {"exhausted": "the rows", "limited": "the limit"}  # for a report of an earlier release


@dataclass(frozen=True, repr=False, eq=False)
class AuditReport:
    """What :func:`audit` found. It prints as one screen of text, or of HTML in a notebook.

    :meth:`to_html` gives a longer version, as a page to send or print.

    Attributes
    ----------
    passed : bool
        Whether every list kept its bounds to the required depth, and no row fell further than
        promised. In a re-ranker's own ranking each group must also keep its order.
    findings : list of str
        The result in plain words.
    lists : DataFrame
        By query: ``n_rows``, ``n_moved``, ``underranking`` and ``ndcg`` at k; ``fair_depth``, the
        last rank of the last block, window, prefix or page before the first that breaks a bound;
        ``required_depth`` and ``bounds_met``; and ``underranking_bound`` where one is promised.
        ``status`` is "met"; "exhausted", where no row that was left could have taken a seat and
        helped; "limited", where the bounds gave way to ``max_underranking``; or "broken".
    groups : DataFrame
        By label, with the rows of all lists pooled: ``n_rows``, ``share`` overall,
        ``share_before`` and ``share_after`` in the top k, the worst ``underranking`` of its rows in
        the original top k, and ``cutoff``, the worst score admitted. ``floor_asked`` and
        ``cap_asked`` are shares, and ``floor_enforced`` and ``cap_enforced`` what rounding made of
        them, as means over the lists. Rows with no label are under None. The labels are those of
        the audit's ``column``. A label with several quotas has its highest floor and lowest cap.
        Where a bound is on several labels together, ``floor_shared_with`` or ``cap_shared_with``
        is added, and names the others.
    intersections : DataFrame
        By each combination of labels that occurs in the columns that have floors, with an index
        level for each column in the order listed: ``n_rows``, its seats in the top k ``n_before``
        and ``n_after``, and ``cutoff``. The lists are pooled. It is empty if there is no floor.
    left, entered : DataFrame
        Every row that left or entered the top k, under X's index.
    demoted : DataFrame
        The rows of the original top k that lost most, worst first, under X's index.
    seats : DataFrame
        A row for each ``query`` and bounded ``group``: its ``min_count`` and ``max_count`` in so
        many ``ranks``, which are a block, a window, a page or the longest prefix. With quotas,
        ``quota`` numbers them, and the group None stands for each label.
    quotas : DataFrame
        By quota: ``lists_missed``, and in all the ``seats_short`` of floors and ``seats_over``
        caps. ``min_count`` and ``max_count`` are the seats asked for on a page, and ``n_before``
        and ``n_after`` those filled on the first page. With several lists, or a quota on each
        label, these four are of the list and label that end nearest the limit, or furthest past it.
        For a reserve's quota, ``n_before`` leaves out the rows that another reserve seated.
    reserves : DataFrame
        By reserve, with all lists pooled: ``n_offered``, its seats and those passed on to it;
        ``n_filled``; and ``cutoff``, the worst score that it seated. These, and its rows in
        ``quotas``, are as the rule fills it, also for a given ranking. Where seats stay empty, the
        other tables count only seated rows as being in the top k.
    k : int or None
        The depth of the measures. None is the whole list.
    name : str
        The re-ranker's class.
    subject, caveat : str
        What the title says before the name and after the verdict.

    See Also
    --------
    audit : Make a report.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.inspection import audit
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> report = audit(FairReRanker("group", protected="b", k=8, eps=1).fit(X), X)
    >>> report.findings[0]
    'The bounds are met in every block of 4 ranks within the top 8.'
    >>> report.demoted.round(2)
      group  original_rank  fair_rank  underranking
    3     a              4          5          1.25
    4     a              5          6          1.20
    5     a              6          7          1.17
    """

    passed: bool
    findings: list[str]
    lists: pd.DataFrame
    groups: pd.DataFrame
    demoted: pd.DataFrame
    k: int | None
    name: str
    seats: pd.DataFrame = field(default_factory=pd.DataFrame)
    left: pd.DataFrame = field(default_factory=pd.DataFrame)
    entered: pd.DataFrame = field(default_factory=pd.DataFrame)
    quotas: pd.DataFrame = field(default_factory=pd.DataFrame)
    subject: str = ""
    caveat: str = ""
    intersections: pd.DataFrame = field(default_factory=pd.DataFrame)
    reserves: pd.DataFrame = field(default_factory=pd.DataFrame)
    _ids: list[str] = field(default_factory=list)  # of the findings
    _obstacles: list[str] = field(default_factory=list)  # to the bounds, for the title
    # Only for printing: each column's name and table of groups, the "asked" and "nearest" of each
    # `QuotaRow`, and the arguments of `RankingDisplay` or a function that computes them.
    _by_column: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    _quota_words: pd.DataFrame | None = None
    _plot: Callable[[], dict[str, Any]] | dict[str, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds the plot's plain tables, and so names no private class.
        return vars(self) | {"_plot": self._plot_arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A report from an earlier release lacks some fields. Plain defaults are class attributes.
        for one in fields(self):
            if one.default_factory is not MISSING:
                vars(self)[one.name] = one.default_factory()
        vars(self).update(state)

    def __repr__(self) -> str:
        lines = self._opening_lines()
        for table in self._tables_for_a_screen():
            lines += ["", *table.lines()]
        return "\n".join(lines)

    def to_html(self) -> str:
        """Return the report as a complete HTML page, to save, send or print.

        It has longer tables than the text, says what its terms mean, and includes the plot of
        :class:`RankingDisplay` if matplotlib is installed. It loads nothing from elsewhere, and
        every label in it is plain text. It names rows by their index in X.

        Returns
        -------
        str
        """
        tables, plot = self._all_tables(full=True), self._plot_arguments()
        return _html.page(self._verdict(), self._scope(), self.findings, tables, plot)

    def _repr_html_(self) -> str:
        return _html.fragment(self._title(), self.findings, self._tables_for_a_screen())

    def _said(self, finding: str) -> str:
        """Return the sentences of the finding with this id, or nothing if it was not made."""
        pairs = zip(self._ids, self.findings, strict=True)
        return " ".join(text for one, text in pairs if one == finding)

    def _plot_arguments(self) -> dict[str, Any] | None:
        return self._plot() if callable(self._plot) else self._plot

    def _title(self) -> str:
        return f"{self._verdict()}. {self._scope()}"

    def _verdict(self) -> str:
        statuses = set(self.lists.get("status", ()))
        verdict = "passed" if self.passed else "FAILED"
        if not self.passed and statuses - {"met"} and "broken" not in statuses:
            causes = self._obstacles or [text for one, text in _EXCUSES.items() if one in statuses]
            verdict = f"met as far as {' and '.join(causes)} allow"
            verdict += "s" if causes == ["the limit"] else ""
        verdict += f", but {self.caveat}" if self.caveat else ""
        return f"Audit of {self.subject}{self.name}: {verdict}"

    def _scope(self) -> str:
        size = f"{counted(self.lists['n_rows'].sum(), 'row')} in {counted(len(self.lists), 'list')}"
        return f"{size}, measured {'in full' if self.k is None else f'in the top {self.k:,}'}."

    def _opening_lines(self) -> list[str]:
        lines = [*textwrap.wrap(self._title(), _layout.WIDTH), ""]
        for finding in self.findings:
            lines += textwrap.wrap(
                finding, _layout.WIDTH, initial_indent="- ", subsequent_indent="  "
            )
        return lines

    def _all_tables(self, full: bool = False) -> list[_layout.Table]:
        """Return the tables that have rows. `full` is for a page, which has room for more."""
        left = "Rows that left the top" + (f" {self.k:,}" if self.k else "")
        tables = [
            _layout.Table("Reserves, as the rule fills them", self.reserves, "reserve"),
            _layout.quota_table(self.quotas, self._quota_words, len(self.lists)),
            *(_layout.groups_table(*one, full) for one in self._by_column or [("", self.groups)]),
            _layout.intersections_table(self.intersections),
            _layout.lists_table(self.lists)
            if len(self.lists) > 1
            else _layout.rows_table(left, self.left, "the best {}"),
            _layout.rows_table("Rows that lost most", self.demoted),
        ]
        return [
            replace(one, n_shown=min(one.n_shown * (3 if full else 1), len(one.frame)))
            for one in tables
            if one is not None and len(one.frame)
        ]

    def _tables_for_a_screen(self) -> list[_layout.Table]:
        return _layout.shortened(self._all_tables(), _layout.HEIGHT - len(self._opening_lines()))


def audit(
    estimator: BaseEstimator,
    X: TableLike | ScoreMatrix,
    y: ArrayLike | None = None,
    *,
    rank: ColumnKey | ArrayLike = None,
    top: ArrayLike | None = None,
    k: int | None = None,
    column: ColumnKeys = None,
    sensitive_features: TableLike | None = None,
    qid: ArrayLike | None = None,
    n_demoted: int = 20,
    gain: str | None = None,
) -> AuditReport:
    """Check that a ranking meets a re-ranker's bounds, and report what the re-ranking cost.

    The ranking may be the estimator's own, or one made elsewhere. Shares, spacing and quotas are
    counted again by code that the algorithms do not share. Reserves are filled again by the
    re-ranker's own code, and the ranking's top is compared with the rows seated.

    With several re-rankers in a Pipeline, each one's bounds are checked on the final order, and
    underranking is measured against the score. A search's limits are measured on the lists of X as
    they are: none is drawn.

    Parameters
    ----------
    estimator : estimator
        A fitted re-ranker, or a Pipeline or search that ends in one.
    X : DataFrame, array or ScoreMatrix
        The rows, as the estimator's ``transform`` takes them. A :class:`~skfairrank.ScoreMatrix`
        gives the report of its long table, with each row named by its user and its item.
    y : array-like of shape (n_rows,), default=None
        Relevance for nDCG, read as the scorers read it. Without it, nDCG is of the scores. With a
        ScoreMatrix, it is a dense or sparse matrix with a row for each user and a column for each
        of its ``items``.
    rank : str, int or array-like of shape (n_rows,), default=None
        The ranking to check, or its column in X. The estimator then only supplies the bounds and
        the scores. Rows below a shortlist may have no rank. With None, the estimator ranks X.
    top : array-like of shape (n_users, n_ranks), default=None
        What ``rank`` is for a table, for a ScoreMatrix: each user's positions in ``items``, best
        first, as ``top_k`` returns them. Negative numbers pad the row of a user who has too few
        items, and stand for the seats that ``over_cap="drop"`` leaves empty.
    k : int, default=None
        The depth at which underranking, nDCG and shares are measured. None is the re-ranker's
        own k. The bounds are always checked as deep as the re-ranker applies them.
    column : str, int or list of them, default=None
        The column whose groups are in ``groups``, in the tables of rows and in the plot. It need
        not have bounds. None is the re-ranker's own, or its first quota's. The printed report
        covers every column that has bounds as well.
    sensitive_features, qid : array-like, default=None
        In place of the re-ranker's columns.
    n_demoted : int, default=20
        The most rows to keep in ``demoted``.
    gain : {"linear", "exp_minus_one", "exp"}, default=None
        The gain of nDCG, as in :func:`~skfairrank.metrics.ndcg`. None is "linear" with y, and "exp"
        without.

    Returns
    -------
    AuditReport
        The verdict, the findings in words, and tables by list, by group and by row.

    Raises
    ------
    ValueError
        If the output is not a ranking at all: a rank is missing or repeated, or
        ``original_rank`` does not follow the scores. Also if ``top`` has an item that is repeated,
        masked or unknown.

    See Also
    --------
    impact_report : Selection rates by group, for a ranking with no re-ranker behind it.
    RankingDisplay : Plot the groups' shares and the rows' moves.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.inspection import audit
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> report = audit(FairReRanker("group", protected="b", k=8, eps=1).fit(X), X)
    >>> report.passed, report.lists["fair_depth"].tolist()
    (True, [8])
    """
    k, n_demoted = check_depth(k), check_count("n_demoted", n_demoted)
    gain = None if gain is None else check_choice("gain", gain, GAINS)
    metadata = drop_none(sensitive_features=sensitive_features, qid=qid)
    check_aligned(X=X, y=y, rank=rank, **metadata)
    pieces = read_pieces(estimator, X, y, metadata, rank, top, k)
    facts = gather(estimator, pieces, y is not None, k, column, n_demoted, gain)
    if isinstance(pieces, list):
        facts = replace(facts, n_stale=_n_stale(pieces[0].data, X))
    report = _report(facts)
    if facts.n_stale:
        warn(report._said("other_ranking"))  # noqa: SLF001
    return report


def _n_stale(data: AuditInput, X: TableLike) -> int:
    """Count the rows in which a fair_rank column of X differs from the ranking audited."""
    if data.given or data.trace.stages[0].reranker.score_col == "fair_rank":
        return 0
    if "fair_rank" not in list(getattr(X, "column_names", getattr(X, "columns", []))):
        return 0
    table = Table(X)
    held = table.column((table.names or []).index("fair_rank")).values
    numbers = pd.to_numeric(pd.Series(held), errors="coerce").to_numpy(float, na_value=np.nan)
    return int((numbers != data.fair.rank).sum()) if len(numbers) == len(data.fair.rank) else 0


def _report(facts: Facts) -> AuditReport:
    said = [(finding.__name__, text) for finding in FINDINGS for text in finding(facts)]
    ids, quotas = [one for one, _ in said], facts.quotas.set_index("quota")
    moved, has_left = facts.moved.drop(columns="has_left"), facts.moved["has_left"].to_numpy()
    return AuditReport(
        passed=bool((facts.lists["status"] == "met").all()) and not facts.totals["n_swapped"],
        findings=[text for _, text in said],
        lists=facts.lists.loc[:, :"status"],
        groups=facts.groups[0][1].drop(columns=SEAT_COLUMNS),
        demoted=_rows_table(facts.demoted),
        k=facts.k,
        name=facts.name,
        seats=facts.seats,
        left=_rows_table(moved[has_left]),
        entered=_rows_table(moved[~has_left]),
        quotas=quotas.loc[:, :"n_after"],
        subject="a given ranking against " if facts.given else "",
        caveat=next((text for one, text in CAVEATS.items() if one in ids), ""),
        intersections=intersection_table(facts.asked, facts.combinations, facts.groups),
        reserves=facts.reserves.set_index("reserve"),
        _ids=ids,
        _obstacles=obstacles(facts),
        _by_column=[(column_name(key), table) for key, table in facts.groups],
        _quota_words=quotas[["asked", "nearest"]],
        _plot=facts.plot,
    )


def _rows_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Blank the ranks that were not given, and let pandas choose the type of the labels."""
    fair_rank = rows["fair_rank"].where(rows["is_ranked"].to_numpy()).to_numpy()
    return rows.drop(columns="is_ranked").assign(
        group=rows["group"].to_numpy(), fair_rank=fair_rank
    )
