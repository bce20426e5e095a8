"""The warning and the error that callers may want to catch by type."""

__all__ = ["InfeasibleBoundsError", "RankingWarning"]


class RankingWarning(UserWarning):
    """A ranking was returned, but it is not all that was asked for.

    A group ran out, the bounds gave way to ``max_underranking``, rounding moved a share far, a
    list was too short for its bounds, a label was new, or a solver ran out of time. One call
    gives at most one warning of each cause.

    Examples
    --------
    To refuse such rankings, turn the warning into an error:

    >>> import warnings
    >>> from skfairrank.exceptions import RankingWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RankingWarning)
    """


class InfeasibleBoundsError(ValueError):
    """The bounds cannot be met, whatever the list. Raised by ``fit``.

    Examples
    --------
    >>> from skfairrank import FairReRanker
    >>> from skfairrank.exceptions import InfeasibleBoundsError
    >>> reranker = FairReRanker(min_share={"a": 0.7, "b": 0.6})
    >>> try:
    ...     reranker.fit([2, 1], sensitive_features=["a", "b"])
    ... except InfeasibleBoundsError as error:
    ...     print(error)
    The lower shares add up to 1.3, above 1...
    """
