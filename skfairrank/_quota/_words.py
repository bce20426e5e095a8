"""Put a quota in words, for the audit and for `explain`."""

from numbers import Integral

from skfairrank._quota._fitted import FittedQuota
from skfairrank._utils._text import group_name
from skfairrank._utils._typing import ColumnKeys, Label


def column_name(column: ColumnKeys) -> str:
    """Name a column. It is None for labels that came as ``sensitive_features``."""
    if isinstance(column, list):
        return ", ".join(map(column_name, column))
    if isinstance(column, Integral):
        return f"column {column}"
    return "group" if column is None else group_name(column)


def group_in_words(column: ColumnKeys, members: list[Label]) -> str:
    """Return a group as in "race Black or Hispanic"."""
    return f"{column_name(column)} {' or '.join(map(group_name, members))}"


def quota_in_words(fitted: FittedQuota, k: int, seats: tuple[int, int] | None = None) -> str:
    """Return a quota as in "at least 250 with sex female".

    A limit that follows from base shares may differ by list or by label, so it gets no number
    unless the caller knows that it does not, and passes the floor and the cap as `seats`.
    """
    column, members = fitted.quota.column, fitted.members
    who = f"each {column_name(column)}" if members is None else group_in_words(column, members)
    if seats is None and fitted.mode != "stated":
        return f"a {'minimum' if members else 'proportional'} share for {who}"
    least, most = seats or fitted.counts(k)
    if most >= k:
        return f"at least {least:,} with {who}"
    if least == most > 0:
        return f"exactly {least:,} with {who}"
    return f"{f'from {least:,} to' if least else 'at most'} {most:,} with {who}"
