"""Tally what the constraints ask for: shares by label, and seats by quota.

Only here does the audit ask which kind of constraints it has. It must, because a share that differs
by list, or the list that is nearest to a limit, is merged by rules that depend on the kind.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from skfairrank._constraints._protocol import QuotaRow
from skfairrank._constraints._share_constraints import ShareConstraints
from skfairrank._quota._constraints import QuotaConstraints
from skfairrank._quota._summary import lists_with_label, nearness
from skfairrank._quota._words import quota_in_words
from skfairrank._result import Problem
from skfairrank._utils._typing import ColumnKeys, FloatArray, Label
from skfairrank.inspection._audit_input import AuditInput
from skfairrank.inspection._merging import MeanBounds, Tally, merge
from skfairrank.inspection._status import Check


@dataclass(frozen=True)
class BoundedAttribute(Tally):
    """One attribute of one re-ranker, and the shares asked of its labels.

    A re-ranker with share bounds has one attribute, and `QuotaReRanker` has one for each quota.

    Attributes
    ----------
    column : column key, list of them, or None
    names : list of labels
    pools : list of lists
        The labels of each group that pools several, and so has one floor and one cap for them all.
    means : MeanBounds
        Of `Constraints.shares_by_label`.
    """

    column: ColumnKeys
    names: list[Label]
    pools: list[list[Label]]
    means: Annotated[MeanBounds, merge]

    @property
    def shares(self) -> FloatArray:
        return self.means.shares

    def group_of(self, label: Label) -> list[Label]:
        """Return the labels that share this label's floor and cap, itself included."""
        return next((members for members in self.pools if label in members), [label])


def bounded_attributes(data: AuditInput) -> list[BoundedAttribute]:
    """Tally the attributes of all the re-rankers, in the order listed."""
    found = []
    for problem in (stage.problem for stage in data.stages):
        for number, (column, groups) in enumerate(problem.info.attributes):
            shares = problem.constraints.shares_by_label(problem.rows, number)
            if_unbounded = np.outer(share_of_lists(problem, number), [0, 0, 1, 1])
            means = MeanBounds(shares, if_unbounded, np.full(len(shares), len(data.fair.sizes)))
            pools = [members for members in groups if len(members) > 1]
            names = problem.rows.attributes[number].names
            found.append(BoundedAttribute(column, names, pools, means))
    return found


def share_of_lists(problem: Problem, attribute: int) -> FloatArray:
    """Return, by label code, the share of the lists whose bounds take that label into account."""
    constraints, labels = problem.constraints, problem.rows.attributes[attribute]
    if isinstance(constraints, ShareConstraints):
        present = constraints.bounds.present[constraints.bounds_index].mean(axis=0)
        return present[constraints.bounds.codes_of([*labels.names, None])]
    if isinstance(constraints, QuotaConstraints):
        return lists_with_label(constraints.quotas[attribute], labels)
    return np.ones(len(labels.names) + 1)


def shares_of(
    attributes: list[BoundedAttribute], column: ColumnKeys, names: list[Label]
) -> FloatArray:
    """Return `Constraints.shares_by_label` for a column: its highest floors and lowest caps."""
    shares = np.full((len(names) + 1, 4), np.nan)
    for one in attributes:
        if one.column == column and one.names == names:
            shares[:, :2] = np.fmax(shares[:, :2], one.shares[:, :2])
            shares[:, 2:] = np.fmin(shares[:, 2:], one.shares[:, 2:])
    return shares


def quota_rows(data: AuditInput, check: Check) -> list[QuotaRow]:
    """Return a row for each of one re-ranker's quotas, with what `QuotaRow.merge` needs."""
    constraints = check.constraints
    rows = constraints.quota_table(check.spans, check.stage.problem.rows, data.original, data.fair)
    if not isinstance(constraints, QuotaConstraints):
        return rows
    k, attributes = constraints.k, check.stage.problem.rows.attributes
    return [
        row._replace(
            nearness=nearness(row, labels, k), asked_of_all=quota_in_words(quota.fitted, k)
        )
        for row, quota, labels in zip(rows, constraints.quotas, attributes, strict=False)
    ]
