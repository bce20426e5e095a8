"""Recognise one label in different forms, so that a group is not silently split in two.

Some differences come from the container. The same day may be a ``datetime.date`` in one library and
a ``pd.Timestamp`` in another, and 0.1 is another number in float32 than in float64. Such forms are
treated as one label, by `label_key` and `canonicalize_labels`.

Other differences are in the data, as with "Female" and "female ", or 1 and "1". Only the user can
say whether those are one group, so `check_spelling` and `check_same_type` raise an error.
"""

import datetime
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._utils._typing import Label
from skfairrank._utils._warn import warn

DASK_TEXT = (
    "Dask turns objects into text unless dask.config.set({'dataframe.convert-string': False}) "
    "comes before the frame is made."
)


def is_list_as_text(label: Label) -> bool:
    """Tell whether a label looks like a list, tuple or set that was turned into text."""
    return isinstance(label, str) and label[:1] + label[-1:] in ("[]", "()", "{}")


def label_key(label: Label, zoned: Callable[[pd.Timestamp], pd.Timestamp] | None = None) -> Label:
    """Return a key that is equal for all the forms that containers give to one label.

    An Enum member becomes its value, a date becomes a Timestamp, and a float32 or a Decimal with
    a fractional part becomes the float64 with the same decimal digits. Tuples are converted element
    by element. If `zoned` is given, it is applied to every time that has a time zone.

    >>> float(np.float32(0.1)), label_key(float(np.float32(0.1))), label_key(Decimal("0.1"))
    (0.10000000149011612, 0.1, 0.1)
    """
    if isinstance(label, Enum):
        with suppress(TypeError):
            hash(label.value)
            return label_key(label.value, zoned)
    if isinstance(label, tuple):
        return tuple(label_key(part, zoned) for part in label)
    if isinstance(label, datetime.date):
        moment = pd.Timestamp(label)
        return zoned(moment) if zoned and moment.tz else moment
    if isinstance(label, float | Decimal) and 1e-30 < abs(float(label)) < 2**24 and label % 1:
        # A value that float32 holds exactly probably came from one, so take its shortest digits.
        # From 2**24 up, every float32 is a whole number.
        narrow = np.float32(label)
        return float(str(narrow)) if float(narrow) == label else float(label)
    return label


def canonicalize_labels(names: list[Label], known: Iterable[Label]) -> list[Label]:
    """Replace each of `names` by the `known` label that has the same `label_key`, if any.

    Different names are never merged into one. If some times have a zone and others have none, they
    are compared in whichever way matches the most names, and it is an error if two ways match as
    many but disagree.

    >>> canonicalize_labels([datetime.date(2024, 5, 1), "other"], [pd.Timestamp("2024-05-01")])
    [Timestamp('2024-05-01 00:00:00'), 'other']
    """
    known = list(known)
    if {*map(type, names), *map(type, known)} <= {str, int, bool} or set(names) <= set(known):
        return names
    # A time that has lost its zone shows either the local clock or UTC. So there are three ways to
    # read a time that has one: as it is, as its local clock, and as UTC.
    readings: list[Any] = [None, lambda t: t.tz_localize(None), lambda t: t.tz_convert(None)]
    mixed = {_is_zoned(name) for name in [*names, *known]} >= {True, False}
    # `found` gets (number of matches, converted names) for each reading that merges no names.
    found, exact = [], set(known)
    for zoned in readings if mixed else readings[:1]:
        form = {label_key(name, zoned): name for name in known}
        converted = [
            name if name in exact else form.get(label_key(name, zoned), name) for name in names
        ]
        if len(set(converted)) == len(set(names)):
            found.append((sum(name in exact for name in converted), converted))
    most, best = max(found, key=lambda one: one[0], default=(0, names))
    if any(count == most and converted != best for count, converted in found):
        raise ValueError(
            f"The labels are times, some with a zone and some without, such as {names[0]!r} and "
            f"{known[0]!r}. Give all of them a zone."
        )
    return best


def _is_zoned(label: Label) -> bool | None:
    """Return whether a time, or a tuple's first time, has a zone. None if there is no time."""
    if isinstance(label, tuple):
        return next((one for one in map(_is_zoned, label) if one is not None), None)
    return getattr(label, "tzinfo", None) is not None if isinstance(label, datetime.date) else None


def check_same_type(names: list[Label], known: Iterable[Label], named: Iterable[Label]) -> None:
    """Raise if the labels seem to have changed type since fit, as from 1 to "1".

    That is so if a new label is the text of a fitted one, or if the labels share no value and no
    broad type, such as number or text, with the fitted ones.

    `names` are the labels just read, and `known` those from fit. `named` are labels as written in
    the estimator's parameters. Their text counts too, since it may differ from that of the fitted
    form: a date prints without the time of day that the equal Timestamp has.
    """
    known, held = list(known), set(names)
    forms = [*known, *named]
    if {*map(type, names), *map(type, forms)} in ({str}, {int}):
        return
    as_text = {_as_text(name): name for name in forms if _as_text(name) != name}
    # Pairs of (label at fit, label here) that show a change of type.
    changed = [(as_text[name], name) for name in names if name in as_text and name not in known]
    if (
        not changed
        and held.isdisjoint(known)
        and {*map(_broad_type, names)}.isdisjoint(map(_broad_type, known))
    ):
        changed = [(known[0], names[0])]
    if changed:
        was, now = changed[0]
        dask = f" {DASK_TEXT}" if "text" in str(_broad_type(now)) else ""
        raise ValueError(
            f"The labels at fit looked like {was!r}, and now look like {now!r}: they differ only "
            "in type, or are not the same sensitive columns. Give them the type that they had at "
            f"fit.{dask}"
        )


def _as_text(label: Label) -> Label:
    return tuple(map(str, label)) if isinstance(label, tuple) else str(label)


def _broad_type(label: Label) -> Hashable:
    """Return a label's broad type, such as "text" or "number", or a tuple of them for a tuple."""
    if isinstance(label, tuple):
        return tuple(map(_broad_type, label))
    if isinstance(label, datetime.date):
        return "time", _is_zoned(label)
    broad_types = {str: "text", Number: "number", datetime.timedelta: "duration"}
    return next((name for cls, name in broad_types.items() if isinstance(label, cls)), type(label))


def check_spelling(names: list[Any], may_be_ids: bool = False) -> None:
    """Raise if two labels look like one group written in two ways.

    They do if they differ only in case or outer spaces, like "Female" and "female ", or if one is
    a number or a boolean and the other is its text, like 1 and "1". The tuples of an intersection
    are compared one column at a time.

    Generated ids, such as "0Xk7q" and "0Xk7Q", may well differ only in case. So if the labels
    `may_be_ids`, that gives a warning instead, and they stay apart.
    """
    types = set(map(type, names))
    if types <= {int, bool, float}:
        return
    if types == {str} and len(set(map(str.casefold, map(str.strip, names)))) == len(names):
        return
    # Both map (position in the tuple, normalised value) to the value as it was written.
    seen: dict[tuple[int, Label], Label] = {}
    numbers_as_text: dict[tuple[int, Label], Label] = {}
    alike: tuple[Label, Label] | None = None
    for name in names:
        for position, part in enumerate(name if isinstance(name, tuple) else (name,)):
            key = part.strip().casefold() if isinstance(part, str) else part
            if seen.setdefault((position, key), part) != part:
                if not may_be_ids:
                    raise _spelling_error(seen[position, key], part, "case or outer spaces")
                alike = alike or (seen[position, key], part)
            if isinstance(key, str):
                with suppress(ValueError):
                    number = key == "true" if key in ("true", "false") else float(key)
                    numbers_as_text[position, number] = part
    for place, text in numbers_as_text.items():
        if place in seen:
            raise _spelling_error(seen[place], text, "type")
    if alike:
        warn(
            f"The labels {alike[0]!r} and {alike[1]!r} differ only in case or outer spaces, and "
            "each gets a cap of its own. That is right if they are ids. If they are one group, "
            "write it one way: .str.strip().str.lower() does that."
        )


def _spelling_error(first: Label, second: Label, what: str) -> ValueError:
    return ValueError(
        f"The labels {first!r} and {second!r} differ only in {what}. Write each group one way, "
        "at fit and after it; for text, .str.strip().str.lower() does that."
    )
