"""The public statement of one quota."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any


@dataclass(frozen=True, repr=False)
class Quota:
    """Limits on the seats that a group, or each label of a column, gets in a shortlist.

    For :class:`QuotaReRanker`, whose ``fit`` checks it. With no limit given, a ``group`` gets a
    floor of its base share plus ``delta``, and without one each label stays within ``delta`` of
    its base share.

    Parameters
    ----------
    column : str, int or list of them
        The column of labels, by name or position. A list makes an intersection, labelled by
        tuples. A cell that is a list, set or tuple gives its row all those labels.
    group : label or list of labels, default=None
        The group; a list is pooled. None applies the limits to each label separately, those first
        seen at ``transform`` too. A row with no label counts toward nothing.
    min_count, max_count : int, default=None
        The least and most of the k seats.
    min_share, max_share : float, default=None
        The same as shares of k, rounded inward.

    Examples
    --------
    >>> from skfairrank import Quota
    >>> Quota("seller", max_count=2)
    Quota('seller', max_count=2)
    >>> Quota(["sex", "race"], ("male", "Black"), min_share=0.03)
    Quota(['sex', 'race'], ('male', 'Black'), min_share=0.03)
    """

    # Pickled under its public name, so that this file is free to move.
    __module__ = "skfairrank"

    column: Any
    group: Any = None
    _: KW_ONLY
    min_count: int | None = None
    max_count: int | None = None
    min_share: float | None = None
    max_share: float | None = None

    def __repr__(self) -> str:
        values = [(field.name, getattr(self, field.name)) for field in fields(self)]
        parts = [repr(value) for _, value in values[: 1 if self.group is None else 2]]
        parts += [f"{name}={value!r}" for name, value in values[2:] if value is not None]
        return f"Quota({', '.join(parts)})"
