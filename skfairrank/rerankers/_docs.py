"""Docstring sections that the re-rankers share, so that each is written once."""

from textwrap import indent
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SECTIONS = {
    "groups": """\
sensitive_col : str, int or list of them, default=None
    The column of group labels, by name or position. A list makes intersectional groups,
    labelled by tuples. With None, pass ``sensitive_features=`` to each method.
protected : label or list of labels, default=None
    The group that gets a floor or a cap. A list pools its labels into one group. The other
    rows have no bounds.""",
    "shares": """\
delta : float, default=0.0
    The fairness level, as a change to a group's *base share*, which by default is its share of
    the rows seen at fit. With ``protected``, that group's bound is its base share plus delta: a
    group with 30% of the rows and ``delta=0.1`` gets at least 40%. With no ``protected``,
    ``min_share`` or ``max_share``, every group stays within delta of its base share. That is
    called a band.
bound : {"lower", "upper"}, default="lower"
    Whether ``protected`` gets at least its share, a floor, or at most its share, a cap.
min_share, max_share : dict, default=None
    Floors and caps by label, as shares from 0 to 1, such as ``{"female": 0.4}``. They take the
    place of ``protected`` and ``delta``. Groups that are not named have no bounds.""",
    "base": """\
base : {"fit", "list"}, dict or DataFrame, default="fit"
    Where the base shares come from. "fit" is the rows seen at fit, and "list" is each list's own
    rows. A dict by label gives the shares of some population. A DataFrame, with a row per query
    id and a column per label, gives them for each query. Labels left out have no bounds.""",
    "limit": """\
max_underranking : float, default=None
    A hard limit, 1 or more. On every list, no row's fair rank is more than this times its
    original rank. If meeting a bound would push someone further down than that, the bound is
    missed, and you get a warning.""",
    "columns": """\
score_col : str or int, default=None
    The column of scores. None is ``"score"``, or an array's last column.
query_col : str or int, default=None
    The column of query ids. Each query is ranked apart. With None, and no ``qid=``, all rows
    are one list. False says that one list is meant, even after a model that has queries.
tie_col : str or int, default=None
    Equal scores rank in ascending order of this column, missing values last, and then in row
    order. A column of random numbers makes a lottery.
ascending : bool, default=False
    Whether low scores rank first. Ties rank the same either way.""",
    "attributes": """\
groups_ : ndarray of labels
    The labels seen at fit, sorted.
base_share_ : dict
    Each label's share of the rows seen at fit.
n_features_in_ : int
    The number of columns seen at fit.
feature_names_in_ : ndarray of str
    Their names, where all are strings.""",
}


def shared_docs(cls: Class) -> Class:
    """Replace each line such as ``{groups}`` in the class's docstring."""
    if cls.__doc__:
        lines = cls.__doc__.split("\n")
        for number, line in enumerate(lines):
            if line.strip().startswith("{") and (text := _SECTIONS.get(line.strip(" {}"))):
                lines[number] = indent(text, line[: line.index("{")])
        cls.__doc__ = "\n".join(lines)
    return cls
