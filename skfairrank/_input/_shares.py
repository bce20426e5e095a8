"""Read the parameters that give shares by label."""

from collections.abc import Mapping
from typing import Any

from skfairrank._input._labels import plain_label
from skfairrank._input._params import check_real
from skfairrank._typing import Label


def read_shares(parameter: str, shares: Any) -> dict[Label, float]:
    if shares is None:
        return {}
    if not (isinstance(shares, Mapping) or hasattr(shares, "items")):
        raise ValueError(f"{parameter} must be a dict of shares by label; got {shares!r}.")
    return {
        plain_label(name): check_real(f"{parameter}[{name!r}]", share, 0, 1)
        for name, share in shares.items()
    }
