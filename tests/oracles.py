"""Slow, literal statements of the methods, which share nothing with the library.

A list is a sequence of labels, best first. An order is a list of positions in it. `lower` and
`upper` are dicts by label.
"""

import math
from collections import Counter
from fractions import Fraction


def literal_blocks(labels, lower, upper, size, kept):
    seats = [None] * (math.ceil(len(labels) / kept) * size)
    for item in range(len(labels)):
        seats[item // kept * size + item % kept] = item
    for seat in range(len(seats)):
        if seats[seat] is not None:
            continue
        block = seats[seat // size * size :][:size]
        count = Counter(labels[item] for item in block if item is not None)
        spare = block.count(None) > sum(max(0, lower[g] - count[g]) for g in lower)
        eligible = {g for g in lower if count[g] < lower[g] or (count[g] < upper[g] and spare)}
        later = [
            item for item in seats[seat + 1 :] if item is not None and labels[item] in eligible
        ]
        if later:
            seats[seats.index(min(later))] = None
            seats[seat] = min(later)
    return [item for item in seats if item is not None]


def binomial_cdf(m, t, p):
    return sum(math.comb(t, i) * p**i * (1 - p) ** (t - i) for i in range(m + 1))


def binomial_table(length, p, level):
    return [
        next(m for m in range(t + 1) if binomial_cdf(m, t, p) >= level)
        for t in range(1, length + 1)
    ]


def table_failure(table, p):
    alive = [1]
    for least in table:
        alive = [a * (1 - p) + b * p for a, b in zip([*alive, 0], [0, *alive], strict=True)]
        alive[:least] = [0] * least
    return 1 - sum(alive)


def literal_fa_ir(protected, table):
    left, order = list(range(len(protected))), []
    for least in table:
        short = sum(protected[item] for item in order) < least
        order.append(next((item for item in left if short and protected[item]), left[0]))
        left.remove(order[-1])
    return order + left


def span_rule(kind, size, lower, upper):
    """Return a test of whether the block or window that ends a sequence, if any, is in bounds."""

    def holds(top):
        if len(top) < size or (kind == "block" and len(top) % size):
            return True
        return all(lower[g] <= top[-size:].count(g) <= upper[g] for g in lower)

    return holds


def prefix_rule(lower, upper, inward):
    """The same for prefixes, with shares as Fractions."""
    down, up = (math.ceil, math.floor) if inward else (math.floor, math.ceil)
    return lambda top: all(
        down(lower[g] * len(top)) <= top.count(g) <= up(upper[g] * len(top)) for g in lower
    )


def holds_to(labels, rule, k):
    """Return the greatest depth, up to k, to which a sequence of labels keeps a rule."""
    labels = list(labels)[:k]
    return next((t - 1 for t in range(1, len(labels) + 1) if not rule(labels[:t])), len(labels))


def deepest_orders(labels, rule, k):
    """Return how deep any order can keep the rule, and every order of the top k that does."""
    queues = {g: [i for i, label in enumerate(labels) if label == g] for g in set(labels)}

    def grow(tops, keep):
        return [
            [*top, g]
            for top in tops
            for g in queues
            if top.count(g) < len(queues[g]) and keep([*top, g])
        ]

    tops, depth = [[]], 0
    while depth < k and (longer := grow(tops, rule)):
        tops, depth = longer, depth + 1
    for _ in range(depth, min(k, len(labels))):
        tops = grow(tops, lambda top: True)
    orders = [[queues[g][top[:t].count(g)] for t, g in enumerate(top)] for top in tops]
    return depth, [order + [i for i in range(len(labels)) if i not in order] for order in orders]


def underranking_of(order):
    return max(Fraction(rank, item + 1) for rank, item in enumerate(order, 1))


def dcg_of(order, scores, k):
    return sum(scores[item] / math.log2(rank + 1) for rank, item in enumerate(order[:k], 1))
