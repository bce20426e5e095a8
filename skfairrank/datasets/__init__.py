"""Generated data with a known bias, and two public data sets.

`_generate` makes the synthetic lists that most examples use. `_fetch` builds the German Credit and
COMPAS tables, from files that it finds on disk or downloads.
"""

from skfairrank.datasets._fetch import fetch_compas, fetch_german_credit
from skfairrank.datasets._generate import make_biased_ranking

__all__ = ["fetch_compas", "fetch_german_credit", "make_biased_ranking"]
