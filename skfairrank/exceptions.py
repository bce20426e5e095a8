"""The warning and the error that callers may want to catch by type."""

__all__ = ["InfeasibleBoundsError", "RankingWarning"]


class RankingWarning(UserWarning):
    """Warning that a result was returned, but may not be the one that was asked for.

    Re-rankers issue it when a ranking misses its bounds, and when the input looks mistaken. For
    example:

    - A group has too few rows to meet its floor, or a list is too short for its bounds.
    - Meeting the bounds would have pushed a row further down than ``max_underranking`` allows.
    - Rounding to whole seats moved a floor or a cap far from the share that was given.
    - A label was not seen at ``fit``.
    - A solver reached its ``time_limit`` before it proved its ranking optimal.
    - Two pandas arguments, which are matched by position, have the same index in different orders.

    It is the library's only kind of warning. `ScoreTransformer`, the scorers, the metrics and the
    audit issue it too, where a model or the input makes a result doubtful.

    See Also
    --------
    InfeasibleBoundsError : Raised when no list at all could meet the bounds.

    Notes
    -----
    A call that ranks many lists gives at most one warning for each cause, not one for each list.

    Examples
    --------
    To refuse such rankings, turn the warning into an error. Here the floor asks for two new items,
    and the list has only one:

    >>> import warnings
    >>> import pandas as pd
    >>> from skfairrank import Quota, QuotaReRanker
    >>> from skfairrank.exceptions import RankingWarning
    >>> X = pd.DataFrame({"new": [0, 0, 0, 1], "score": [4, 3, 2, 1]})
    >>> reranker = QuotaReRanker([Quota("new", 1, min_count=2)], k=3).fit(X)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RankingWarning)
    ...     try:
    ...         reranker.transform(X)
    ...     except RankingWarning:
    ...         print("The quota was not met.")
    The quota was not met.
    """


class InfeasibleBoundsError(ValueError):
    """Error raised by ``fit`` when no list could meet the bounds, whatever rows it had.

    The floors may add up to more than the seats, for example, or a group's floor may be above its
    cap. It is a subclass of ``ValueError``.

    See Also
    --------
    RankingWarning : Issued when the bounds are valid, but a given list cannot meet them.

    Examples
    --------
    Two groups cannot have 70% and 60% of the same seats:

    >>> from skfairrank import FairReRanker
    >>> from skfairrank.exceptions import InfeasibleBoundsError
    >>> reranker = FairReRanker(min_share={"a": 0.7, "b": 0.6})
    >>> try:
    ...     reranker.fit([2, 1], sensitive_features=["a", "b"])
    ... except InfeasibleBoundsError as error:
    ...     print(error)
    The lower shares add up to 1.3, above 1...
    """
