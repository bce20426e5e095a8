"""Tell when two values are one label, though different containers hold them differently."""

import datetime
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skfairrank._utils._typing import Label

DASK_TEXT = (
    "Dask turns objects into text unless dask.config.set({'dataframe.convert-string': False}) "
    "comes before the frame is made."
)


def label_key(label: Any, zoned: Callable[[Any], Any] | None = None) -> Label:
    """Return what a label has in common with its forms in other containers."""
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
        # 0.1 in 32 bits, in 64 and as a decimal.
        narrow = np.float32(label)
        return float(str(narrow)) if float(narrow) == label else float(label)
    return label


def canonicalize_labels(names: list[Label], known: Iterable[Label]) -> list[Label]:
    """Replace each name by its form among those `known`, where it has one."""
    known = list(known)
    if {*map(type, names), *map(type, known)} <= {str, int, bool} or set(names) <= set(known):
        return names
    # A time that has lost its zone shows either the local clock or UTC.
    readings: list[Any] = [None, lambda t: t.tz_localize(None), lambda t: t.tz_convert(None)]
    mixed = {_is_zoned(name) for name in [*names, *known]} >= {True, False}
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


def _is_zoned(label: Any) -> bool | None:
    if isinstance(label, tuple):
        return next((one for one in map(_is_zoned, label) if one is not None), None)
    return getattr(label, "tzinfo", None) is not None if isinstance(label, datetime.date) else None


def check_same_type(names: list[Label], known: Iterable[Label], named: Iterable[Label]) -> None:
    """Refuse labels that cannot match those at fit, since their container changed their type.

    `named` has labels as the parameters give them, which may be in another form again.
    """
    known, held = list(known), set(names)
    forms = [*known, *named]
    if {*map(type, names), *map(type, forms)} in ({str}, {int}):
        return
    as_text = {_as_text(name): name for name in forms if _as_text(name) != name}
    lost = [(as_text[name], name) for name in names if name in as_text and name not in known]
    if not lost and held.isdisjoint(known) and {*map(_kind, names)}.isdisjoint(map(_kind, known)):
        lost = [(known[0], names[0])]
    if lost:
        was, now = lost[0]
        dask = f" {DASK_TEXT}" if "text" in str(_kind(now)) else ""
        raise ValueError(
            f"The labels at fit looked like {was!r}, and now look like {now!r}: they differ only "
            "in type, or are not the same sensitive columns. Give them the type that they had at "
            f"fit.{dask}"
        )


def _as_text(label: Any) -> Label:
    return tuple(map(str, label)) if isinstance(label, tuple) else str(label)


def _kind(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_kind, label))
    if isinstance(label, datetime.date):
        return "time", _is_zoned(label)
    kinds = {str: "text", Number: "number", datetime.timedelta: "duration"}
    return next((name for cls, name in kinds.items() if isinstance(label, cls)), type(label))


def check_spelling(names: list[Any]) -> None:
    """Refuse labels that are one group written in two ways."""
    types = set(map(type, names))
    if types <= {int, bool, float}:
        return
    if types == {str} and len(set(map(str.casefold, map(str.strip, names)))) == len(names):
        return
    seen: dict[tuple[int, Any], Label] = {}
    numbers_as_text: dict[tuple[int, Any], Label] = {}
    for name in names:
        for position, part in enumerate(name if isinstance(name, tuple) else (name,)):
            key = part.strip().casefold() if isinstance(part, str) else part
            if seen.setdefault((position, key), part) != part:
                raise _spelling_error(seen[position, key], part, "case or outer spaces")
            if isinstance(key, str):
                with suppress(ValueError):
                    number = key == "true" if key in ("true", "false") else float(key)
                    numbers_as_text[position, number] = part
    for place, text in numbers_as_text.items():
        if place in seen:
            raise _spelling_error(seen[place], text, "type")


def _spelling_error(first: Label, second: Label, what: str) -> ValueError:
    return ValueError(
        f"The labels {first!r} and {second!r} differ only in {what}. Write each group one way, "
        "at fit and after it; for text, .str.strip().str.lower() does that."
    )
