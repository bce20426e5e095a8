"""The re-ranker with a bound on underranking, and how it chooses the size of a block.

The paper sets the block size to floor(eps * k / 2), and its experiments use eps = 0.4. Each group
gets a whole number of seats in a block, so a small block can round a share far from what was asked.
And a block that does not divide k can leave a group short in the top k.
"Shares and seats" in docs/methods.md states the default that avoids this.
"""

import numpy as np

from skfairrank._constraints import _rounding
from skfairrank._constraints._count_bounds import Counts
from skfairrank._constraints._share_spec import ROUND_OFF, ShareBounds, ShareSpec
from skfairrank._constraints._spans import FAR, SpanRule, asked_of_top, divisors, ensured_in_top
from skfairrank._input._labels import Labels
from skfairrank._input._params import check_count, check_positive
from skfairrank._policy._methods import BLOCKS
from skfairrank._utils._typing import Base, ColumnKey, ColumnKeys, Group, IntArray, Shares
from skfairrank.rerankers._base import shared_docs
from skfairrank.rerankers._groups import ShareReRanker

_PAPERS_EPS = 0.4
_LARGEST_BLOCK = 2**31 - 1  # counts are stored as int32


@shared_docs
class FairReRanker(ShareReRanker):
    """Give each group its share of the top, with a bound on how far anyone is pushed down.

    The ranking is cut into blocks of consecutive ranks, and each group gets its share of every
    block. Within those bounds, better scores come first. This is the re-ranker to try first: it
    takes any number of groups and lists of any length, and its bound on underranking is known
    as soon as it is fitted.

    Parameters
    ----------
    {groups}
    {shares}
    k : int, default=100
        The length of the shortlist. The block size follows from it. The scorers measure the top k,
        and a group that runs out within the top k gives a warning.
    eps : float, "auto" or None, default=None
        A block has ``floor(eps * k / 2)`` ranks. Smaller blocks spread a group more evenly, and
        round its share more coarsely. None is the paper's 0.4, unless that would move a share by
        0.05 or more, or could leave a group without its share of the top k; then the block is
        larger. "auto" is the least value at which the paper's guarantee holds for every k
        consecutive ranks. With "auto" or a number, fit warns if the top k can miss a share.
    {base}
    {limit}
    {columns}

    Attributes
    ----------
    block_size_ : int
        The ranks in a block.
    eps_ : float
        The value of ``eps`` in use.
    min_count_, max_count_ : dict or None
        By label, the least and most seats in a block. Pooled labels each show their pool's count.
        None where the shares differ by list.
    underranking_bound_ : float
        No row's fair rank is more than this many times its original rank, on any input. It is
        at most ``max_underranking``.
    {attributes}

    See Also
    --------
    OptimalReRanker : The least possible underranking on each list, at more cost in time.
    QuotaReRanker : Quotas on several columns at once.
    FAIRReRanker : FA*IR, a different method despite the similar name.

    Notes
    -----
    A row's *underranking* is its fair rank divided by its original rank: a fall from rank 4 to
    rank 5 is 1.25. After the sort, the algorithm takes O(rows x groups) time. It goes on filling
    blocks below rank k, to the end of the list.

    References
    ----------
    Gorantla, Deshpande and Louis, "On the Problem of Underranking in Group-Fair Ranking",
    arXiv:2010.06986.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfairrank import FairReRanker
    >>> X = pd.DataFrame({"group": list("aaaaaabb"), "score": [8, 7, 6, 5, 4, 3, 2, 1]})
    >>> reranker = FairReRanker("group", protected="b", k=8, eps=1).fit(X)
    >>> reranker.transform(X)["fair_rank"].tolist()
    [1, 2, 3, 5, 6, 7, 4, 8]
    >>> reranker.block_size_, reranker.min_count_, round(reranker.underranking_bound_, 2)
    (4, {'a': 0, 'b': 1}, 1.33)
    """

    _method = BLOCKS

    def __init__(
        self,
        sensitive_col: ColumnKeys = None,
        *,
        protected: Group = None,
        delta: float = 0.0,
        bound: str = "lower",
        min_share: Shares | None = None,
        max_share: Shares | None = None,
        k: int = 100,
        eps: float | str | None = None,
        base: Base = "fit",
        max_underranking: float | None = None,
        score_col: ColumnKey = None,
        query_col: ColumnKey = None,
        tie_col: ColumnKey = None,
        ascending: bool = False,
    ) -> None:
        self.sensitive_col = sensitive_col
        self.protected = protected
        self.delta = delta
        self.bound = bound
        self.min_share = min_share
        self.max_share = max_share
        self.k = k
        self.eps = eps
        self.base = base
        self.max_underranking = max_underranking
        self.score_col = score_col
        self.query_col = query_col
        self.tie_col = tie_col
        self.ascending = ascending

    def _fit_bounds(self, labels: Labels, longest: int) -> None:
        k = check_count("k", self.k)
        self._share_spec = spec = self._fit_share_spec(labels)
        size, self.eps_ = _choose_block(self.eps, k, spec, labels)
        rule = SpanRule("block", size, k, True)
        self._rule = rule = rule if spec.varies else rule.fixed(spec.bounds)
        self.block_size_ = size
        self.min_count_, self.max_count_ = self._by_label(rule.lower), self._by_label(rule.upper)
        # An item stays in the block that its original rank assigns it to, or moves up. So the fewer
        # items a block is assigned, the further one can fall.
        fewest_items = 1
        if (strictest := spec.strictest_bounds()) is not None:
            counts = rule.counts(strictest)
            fewest_items = int(_rounding.items_per_block(*counts, strictest.present, size).min())
        self.underranking_bound_ = min(size / fewest_items, float(self._max_underranking or size))


def _choose_block(eps: object, k: int, spec: ShareSpec, labels: Labels) -> tuple[int, float]:
    """Return the block size, and the eps that gives it.

    `eps` is the user's parameter, not yet validated: None, "auto" or a positive number. `labels`
    are those of the rows seen at fit.
    """
    if eps is None:
        size = _block_for_top_k(_closely_rounding_block(k, spec), k, spec)
        return size, _PAPERS_EPS if size == k // 5 else 2 * size / k
    if isinstance(eps, str) and eps == "auto":
        if spec.varies:
            raise ValueError(
                "eps='auto' is worked out from the shares, and with this base they differ by list. "
                "Leave eps at None, or give it as a number."
            )
        eps = _auto_eps(spec.bounds, labels, k)
    else:
        eps = check_positive("eps, unless None or 'auto',", eps)
    if not 1 <= eps * k / 2 + 1e-6 <= _LARGEST_BLOCK:
        raise ValueError(
            f"eps={eps:g} and k={k} give blocks of eps * k / 2 = {eps * k / 2:g} ranks. A "
            f"block needs from 1 to {_LARGEST_BLOCK:,}; eps=2 gives blocks of k."
        )
    return int(_rounding.floor(eps * k / 2)), eps


def _closely_rounding_block(k: int, spec: ShareSpec) -> int:
    """Return the paper's block size, k // 5, unless that would round a share too far.

    If it gives invalid counts, or moves a floor or cap by `FAR` or more, return the smallest larger
    divisor of k that does neither, or else k.
    """
    papers, bounds = k // 5, spec.bounds
    if spec.varies:
        # The shares of later lists are unknown, but blocks of 20 or more move none by `FAR`.
        return papers if papers >= 20 else divisors(k, min(20, k))[0]
    rule = SpanRule("block", k, k, True)
    for size in [papers] * (papers > 0) + divisors(k, papers + 1):
        if (counts := rule.valid_counts(bounds, size)) and _is_close(counts, size, bounds):
            return size
    return k


def _is_close(counts: tuple[IntArray, IntArray], size: int, bounds: ShareBounds) -> bool:
    """Tell whether these counts per block move no floor or cap by `FAR` or more."""
    moved = np.abs(np.array(counts) / size - (bounds.lower, bounds.upper))
    return bool(moved.max() < FAR - ROUND_OFF)


def _block_for_top_k(size: int, k: int, spec: ShareSpec) -> int:
    """Return `size` if such blocks give each group its share of the top k on every input.

    Otherwise return the smallest larger size that does, is valid, and rounds closely; or else k.
    """
    if k % size == 0:
        return size
    bounds = spec.bounds
    if spec.may_be_any_share:
        return divisors(k, size)[0]  # any other size fails for some share
    counts = Counts(*SpanRule("block", size, k, True).counts(bounds))
    asked = asked_of_top(bounds, counts, size, k)
    if ensured_in_top(counts, size, k, True).within(asked).all():
        return size

    # Sizes are sifted in bulk by their counts rounded inward, which are the strictest possible.
    n_at_a_time = max(2**16 // bounds.lower.size, 1)
    for first in range(size + 1, k, n_at_a_time):
        sizes = np.arange(first, min(first + n_at_a_time, k))[:, None, None]
        inward = Counts(_rounding.ceil(bounds.lower * sizes), _rounding.floor(bounds.upper * sizes))
        might_do = ensured_in_top(inward, sizes, k, True).within(asked).all(axis=(1, 2))
        for larger in sizes[might_do].ravel().tolist():
            rule = SpanRule("block", larger, k, True)
            found = rule.counts(bounds) if spec.varies else rule.valid_counts(bounds, larger)
            if (
                found
                and _is_close(found, larger, bounds)
                and ensured_in_top(Counts(*found), larger, k, True).within(asked).all()
            ):
                return larger
    # Where even k gives no valid counts, the shares cannot all be met in the top k, and fit warns.
    return k if spec.varies or SpanRule("block", k, k, True).valid_counts(bounds, k) else size


def _auto_eps(bounds: ShareBounds, labels: Labels, k: int) -> float:
    """Return the least eps at which the paper's guarantee for every k consecutive ranks holds.

    The formula is under "FairReRanker" in docs/methods.md.
    """
    # The formula depends on the number of groups. With `protected`, all the other rows are one
    # group. Otherwise each label without bounds is a group, although they share one code.
    n_free = int(bounds.present[0, -1])
    if bounds.kind != "protected":
        free = bounds.codes_of([*labels.names, None]) == len(bounds.members)
        n_free = int(np.count_nonzero(labels.counts()[free]))
    lower = np.append(bounds.lower[0, :-1], [0.0] * n_free)
    upper = np.append(bounds.upper[0, :-1], [1.0] * n_free)
    above, below, width = upper.sum() - 1, 1 - lower.sum(), (upper - lower).min()
    if min(above, below, width) < ROUND_OFF:
        raise ValueError(
            "eps='auto' needs each upper share above its lower share, the upper shares to add "
            "up to more than 1 and the lower to less; got "
            f"{bounds.describe(lower, upper)}. Widen the bounds, or give eps as a number."
        )
    return float(2 * (1 + max(len(lower) / above, len(lower) / below, 2 / width)) / k)
