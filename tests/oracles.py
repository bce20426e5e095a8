"""Slow, literal statements of the methods, which share nothing with the library.

A list is a sequence of labels, best first. An order is a list of positions in it. `lower` and
`upper` are dicts by label.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction


def literal_blocks(labels, lower, upper, size, kept, promised=0):
    """Within the `promised` ranks, a seat is left empty only until the end of its block."""
    seats = [None] * (math.ceil(len(labels) / kept) * size)
    for item in range(len(labels)):
        seats[item // kept * size + item % kept] = item

    def move_up(seat, eligible, after):
        later = [item for item in seats[after:] if item is not None and labels[item] in eligible]
        if later:
            seats[seats.index(min(later))] = None
            seats[seat] = min(later)

    for start in range(0, len(seats), size):
        end = start + size
        for seat in range(start, end):
            block = seats[start:end]
            count = Counter(labels[item] for item in block if item is not None)
            spare = block.count(None) > sum(max(0, lower[g] - count[g]) for g in lower)
            eligible = {g for g in lower if count[g] < (upper[g] if spare else lower[g])}
            if seats[seat] is None:
                move_up(seat, eligible, seat + 1)
        seats[start:end] = sorted(seats[start:end], key=lambda item: item is None)
        for seat in range(start, min(end, promised)):
            count = Counter(labels[item] for item in seats[start:seat])
            for eligible in ({g for g in upper if count[g] < upper[g]}, set(upper)):
                if seats[seat] is None:
                    move_up(seat, eligible, end)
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


def prefix_rule(lower, upper, inward, supply=None):
    """The same for prefixes, with shares as Fractions. Floors are cut to any `supply`."""
    down, up = (math.ceil, math.floor) if inward else (math.floor, math.ceil)
    return lambda top: all(
        min(down(lower[g] * len(top)), supply[g] if supply else math.inf)
        <= top.count(g)
        <= up(upper[g] * len(top))
        for g in lower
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


def literal_limit(order, limit):
    """Go down the ranks: the item that is due, if it is unplaced, else the next of the order."""
    due, result = {math.floor(limit * (item + 1)): item for item in order}, []
    for rank in range(1, len(order) + 1):
        waiting = [item for item in order if item not in result]
        result.append(due[rank] if due.get(rank) in waiting else waiting[0])
    return result


def run_out_faults(ranked, kind, size, lower, upper, depth):
    """List the breaks of the two rules for a list that cannot meet its bounds.

    `ranked` holds the labels in fair order. `lower` and `upper` give a group's count at a rank.
    """
    faults, groups = [], set(ranked)
    for rank in range(1, depth + 1):
        begin = {"prefix": 0, "window": max(0, rank - size), "block": (rank - 1) // size * size}
        span, below, own = ranked[begin[kind] : rank], ranked[rank:], ranked[rank - 1]
        if kind == "prefix" or len(span) == size:
            faults += [(rank, g) for g in groups if span.count(g) < lower(g, rank) and g in below]
        if span.count(own) > upper(own, rank):
            faults += [(rank, g) for g in set(below) if span.count(g) < upper(g, rank)]
    return faults


def seats_missed(page, sets, floor, cap):
    counts = [len(rows.intersection(page)) for rows in sets]
    return sum(max(floor - count, count - cap, 0) for count in counts)


def best_shortlists(items, rules, k):
    """Return the shortlists that keep the caps, are fullest, and meet the floors best in order.

    A rule is a quota's sets of items, with the floor and the cap of each.
    """
    for size in range(min(k, len(items)), -1, -1):
        capped = [
            one
            for one in itertools.combinations(items, size)
            if not any(seats_missed(one, sets, 0, cap) for sets, _, cap in rules)
        ]
        if capped:
            short = {one: [seats_missed(one, *rule) for rule in rules] for one in capped}
            least = min(short.values())
            return [one for one in capped if short[one] == least]
