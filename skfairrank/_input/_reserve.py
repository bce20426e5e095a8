"""The public `Reserve` class, which only holds its arguments. `_quota._reserve_fit` checks them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from skfairrank._input._quota import Quota
from skfairrank._utils._typing import ColumnKeys, Group


@dataclass(frozen=True, repr=False)
class Reserve:
    """A number of seats that are open to everyone, or set aside for one group.

    Pass a list of reserves to :class:`ReserveReRanker`, which fills them one after another. List
    the open seats first, and a group's reserved seats come on top of those that it wins there.

    Parameters
    ----------
    name : str
        What the ``reserve`` column of the output calls these seats. Each reserve needs its own.
    count : int
        The number of seats. It may be 0, for a reserve that only receives unfilled seats.
    column : str, int or list of str or int, default=None
        The column that says who is eligible, as in :class:`Quota`. With None, everyone is.
    group : label or list of labels, default=None
        The eligible label, which must be given with ``column``. A list pools its labels, and a
        tuple is one label of an intersection. Each must occur in the data passed to ``fit``.
    quotas : list of Quota, default=()
        Floors and caps on this reserve's own seats, such as a minimum of women among them. Each
        must state a count or a share. A share is of all the seats that the reserve offers, those
        passed on to it included. A floor on each label covers the labels of the eligible rows.
    unfilled_to : str, default=None
        The name of a later reserve, which gets the seats that this one cannot fill. With None,
        they stay empty.

    See Also
    --------
    ReserveReRanker : Fill a list of reserves.
    Quota : A minimum, which counts the members who would have won a seat anyway.

    Notes
    -----
    A reserve is immutable, and its arguments are not validated until ``fit``.

    Examples
    --------
    Of 500 seats, 350 are open, and at least 105 of those go to women. The other 150 are for rural
    applicants. If there are too few of them, the seats left over are opened to everyone:

    >>> from skfairrank import Quota, Reserve
    >>> reserves = [
    ...     Reserve("open", 350, quotas=[Quota("sex", "female", min_count=105)]),
    ...     Reserve("rural", 150, "area", "rural", unfilled_to="released"),
    ...     Reserve("released", 0),
    ... ]
    >>> reserves[1]
    Reserve('rural', 150, 'area', 'rural', unfilled_to='released')
    """

    # Pickled under its public name, so that this file is free to move.
    __module__ = "skfairrank"

    name: str
    count: int
    column: ColumnKeys = None
    group: Group | None = None
    _: KW_ONLY
    quotas: Quota | Sequence[Quota] = ()
    unfilled_to: str | None = None

    def __repr__(self) -> str:
        parts = [repr(self.name), repr(self.count)]
        if self.column is not None or self.group is not None:
            parts += [repr(self.column), repr(self.group)]
        if not isinstance(self.quotas, list | tuple) or self.quotas:
            parts.append(f"quotas={self.quotas!r}")
        if self.unfilled_to is not None:
            parts.append(f"unfilled_to={self.unfilled_to!r}")
        return f"Reserve({', '.join(parts)})"
