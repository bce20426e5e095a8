"""Check parameters, and return them as plain Python values."""

import math
from collections.abc import Collection
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs

# Past any list, and small enough that sums of counts stay within their integer types.
_LARGEST_COUNT = 2**31 - 1


def check_real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high`, both included."""
    if isinstance(value, Real) and not isinstance(value, bool):
        # By way of its digits, float32(0.1) is 0.1 and not 0.10000000149.
        number = float(str(value)) if isinstance(value, np.floating) else float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    wanted = f"a number from {low:g} to {high:g}" if high < math.inf else "a finite number"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def check_positive(name: str, value: Any) -> float:
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return number


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of ranks."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number >= least and number.is_integer():
            return min(int(number), _LARGEST_COUNT)
    raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def check_depth(value: Any) -> int | None:
    """Return `k`, where None stands for the whole list."""
    return None if value is None else check_count("k", value)


def check_limit(value: Any) -> Fraction | None:
    """Return `max_underranking` exactly as it was written: 1.15 is 23/20, not a little less."""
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


def check_fill(value: Any) -> int | None:
    if value is None:
        return None
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**63:
        return int(value)
    raise ValueError(f"fill must be None or a whole number, such as -1; got {value!r}.")


def check_jobs(value: Any) -> int:
    """Return the number of threads that `n_jobs` stands for, as in scikit-learn."""
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool) and value):
        return effective_n_jobs(value if value is None else int(value))
    raise ValueError(f"n_jobs must be None or a whole number other than 0; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)
