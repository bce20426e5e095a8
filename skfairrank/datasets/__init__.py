"""Generated data with a known bias, and two public data sets."""

from skfairrank.datasets._fetch import fetch_compas, fetch_german_credit
from skfairrank.datasets._generate import make_biased_ranking

__all__ = ["fetch_compas", "fetch_german_credit", "make_biased_ranking"]
