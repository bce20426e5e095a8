"""The public `Quota` and `Reserve`, which only hold their arguments. `fit` validates those."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields

from skfairrank._utils._typing import ColumnKeys, Group


@dataclass(frozen=True, repr=False)
class Quota:
    """A floor, a cap or both on the number of seats that a group gets in a shortlist.

    Pass a list of quotas to :class:`QuotaReRanker`, which picks a shortlist of ``k`` rows that
    meets them together. A floor is the fewest of those ``k`` seats that the group should get, and
    a cap is the most. A quota applies to one ``group``, or without one to each label of its column
    separately.

    Parameters
    ----------
    column : str, int or list of str or int
        The column that holds the labels, by name or position. A list of columns stands for their
        intersection, whose labels are tuples such as ``("female", "Black")``.

        A row whose value in the column is a list, set or tuple has all the labels in it, as a film
        has several genres. A row whose value is missing counts toward no floor or cap of this
        quota.
    group : label or list of labels, default=None
        The label that the floor and the cap apply to. A list pools its labels into one group. Each
        of them must occur in the data passed to ``fit``.

        If None, the floor and the cap apply to each label separately, including labels that are
        first seen at ``transform``.
    min_count : int, default=None
        The floor, as a number of seats. Give at most one of ``min_count`` and ``min_share``.
    max_count : int, default=None
        The cap, as a number of seats. Give at most one of ``max_count`` and ``max_share``.
    min_share : float, default=None
        The floor, as a share of ``k`` from 0 to 1. It is rounded up to whole seats, so 0.25 of 10
        seats is at least 3.
    max_share : float, default=None
        The cap, as a share of ``k`` from 0 to 1. It is rounded down to whole seats, so 0.25 of 10
        seats is at most 2.

    See Also
    --------
    QuotaReRanker : Pick a shortlist that meets several quotas at once.
    FairReRanker : Give the groups of one attribute their shares of each block of ranks.

    Notes
    -----
    If no count and no share is given, the quota follows from the re-ranker's ``delta`` and from
    *base shares*, which by default are the labels' shares of the rows seen at ``fit``:

    - With a ``group``, its floor is its base share plus ``delta``. A group with 30% of the rows
      gets at least 40% of the seats if ``delta=0.1``.
    - Without one, each label is kept within ``delta`` of its base share, as nearly as whole seats
      allow. The same group then gets from 20% to 40%.

    A quota is immutable, and its arguments are not validated until :meth:`QuotaReRanker.fit`. That
    raises :class:`~skfairrank.exceptions.InfeasibleBoundsError` for quotas that no list could
    meet. A list that merely lacks the rows to meet them is still ranked, with a
    :class:`~skfairrank.exceptions.RankingWarning`. Caps then come first, and floors follow in the
    order of the quotas.

    Examples
    --------
    By score, the top four rows are all from seller "a", and none is new. Allow each seller two
    seats at most, and keep one seat for a new product:

    >>> import pandas as pd
    >>> from skfairrank import Quota, QuotaReRanker
    >>> X = pd.DataFrame({"seller": list("aaaabbcc"), "new": [False] * 7 + [True]})
    >>> X["score"] = [8, 7, 6, 5, 4, 3, 2, 1]
    >>> quotas = [Quota("seller", max_count=2), Quota("new", True, min_count=1)]
    >>> QuotaReRanker(quotas, k=4).fit_transform(X).nsmallest(4, "fair_rank")
      seller    new  score  original_rank  fair_rank
    0      a  False      8              1          1
    1      a  False      7              2          2
    4      b  False      4              5          3
    7      c   True      1              8          4

    A list of labels is one pooled group. This asks for 45 seats for the two labels together:

    >>> Quota("race", ["Black", "Hispanic"], min_count=45)
    Quota('race', ['Black', 'Hispanic'], min_count=45)

    A tuple is one label of an intersection. This asks for 3% of the seats for Black men:

    >>> Quota(["sex", "race"], ("male", "Black"), min_share=0.03)
    Quota(['sex', 'race'], ('male', 'Black'), min_share=0.03)
    """

    # Pickled under its public name, so that this file is free to move.
    __module__ = "skfairrank"

    column: ColumnKeys
    group: Group | None = None
    _: KW_ONLY
    min_count: int | None = None
    max_count: int | None = None
    min_share: float | None = None
    max_share: float | None = None

    def __repr__(self) -> str:
        parts = [repr(self.column)]
        if self.group is not None:
            parts.append(repr(self.group))
        for field in fields(self)[2:]:
            if (value := getattr(self, field.name)) is not None:
                parts.append(f"{field.name}={value!r}")
        return f"Quota({', '.join(parts)})"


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
