"""Validate scalar parameters, and return them as plain Python values.

Each function raises a ValueError that names the parameter and shows the value it got. True and
False are not accepted as numbers.
"""

import math
from collections.abc import Collection
from fractions import Fraction
from numbers import Integral, Rational, Real

import numpy as np
from joblib import effective_n_jobs

# Longer than any list, and small enough that sums of counts stay within their integer types.
_LARGEST_COUNT = 2**31 - 1


def check_real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high`, both included."""
    if isinstance(value, Real) and not isinstance(value, bool):
        # Converting through text turns float32(0.1) into 0.1, rather than 0.10000000149.
        number = float(str(value)) if isinstance(value, np.floating) else float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    wanted = f"a number from {low:g} to {high:g}" if high < math.inf else "a finite number"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def check_positive(name: str, value: object) -> float:
    """Return a finite number above 0."""
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return number


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number that is `least` or more, such as a number of seats.

    A whole float, such as 10.0, is accepted. A count above 2**31 - 1 is clipped to that.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number >= least and number.is_integer():
            return min(int(number), _LARGEST_COUNT)
    raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def check_depth(value: object) -> int | None:
    """Return `k`, the number of top ranks to consider. None stands for the whole list."""
    return None if value is None else check_count("k", value)


def check_limit(value: object) -> Fraction | None:
    """Return `max_underranking` as an exact fraction, or None if it is None or infinite.

    A float is read by its decimal digits. The float 1.15 is a little less than 23/20, and would
    give the row of original rank 100 the deadline 114 rather than 115.

    >>> check_limit(1.15)
    Fraction(23, 20)
    """
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool) or not float(value) >= 1:
        raise ValueError(
            "max_underranking must be None or the ratio itself, so 1 or more: 1.3 lets a row sit "
            f"30% lower. Got {value!r}."
        )
    if value == math.inf:
        return None
    exact = Fraction(str(value)) if not isinstance(value, Rational) else Fraction(value)
    return min(Fraction(int(exact.numerator), int(exact.denominator)), Fraction(_LARGEST_COUNT))


def check_fill(value: object) -> int | None:
    """Return `fill`, the int64 with which `top_k` pads a short list, or None for no padding."""
    if value is None:
        return None
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**63:
        return int(value)
    raise ValueError(f"fill must be None or a whole number, such as -1; got {value!r}.")


def check_jobs(value: object) -> int:
    """Return the number of threads that `n_jobs` stands for, as in scikit-learn."""
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool) and value):
        return effective_n_jobs(value if value is None else int(value))
    raise ValueError(f"n_jobs must be None or a whole number other than 0; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return a Python or NumPy boolean as a bool. Other values, even 0 and 1, are refused."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return a string that is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)
