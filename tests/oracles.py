"""Slow, literal statements of the methods in docs/methods.md, which share no code with the library.

A list is a sequence of labels, best first, and an item is a position in it, from 0. An order is a
list of items, in fair order. Unless a function says otherwise, `lower` and `upper` are dicts of
floors and caps by label.

A *rule* is a function that takes the labels of a top t, and tells whether the block, window or
prefix that ends at rank t is within its bounds.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction


def literal_blocks(labels, lower, upper, size, kept, promised=0):
    """Return the block algorithm's order, worked out on a real row of seats. None is an empty seat.

    Each block has `size` seats and is dealt `kept` items. Step 3 fills the first `promised` ranks.
    """
    # Step 1: deal.
    seats = [None] * (math.ceil(len(labels) / kept) * size)
    for item in range(len(labels)):
        seats[item // kept * size + item % kept] = item

    def move_up(seat, eligible, after):
        """Move into `seat` the best item of an eligible group that sits at `after` or below."""
        later = [item for item in seats[after:] if item is not None and labels[item] in eligible]
        if later:
            seats[seats.index(min(later))] = None
            seats[seat] = min(later)

    for start in range(0, len(seats), size):
        end = start + size
        # Step 2: fill the block's empty seats from below.
        for seat in range(start, end):
            block = seats[start:end]
            count = Counter(labels[item] for item in block if item is not None)
            spare = block.count(None) > sum(max(0, lower[g] - count[g]) for g in lower)
            eligible = {g for g in lower if count[g] < (upper[g] if spare else lower[g])}
            if seats[seat] is None:
                move_up(seat, eligible, seat + 1)
        # Step 3: move the seats that stay empty to the block's end, and fill the promised ones.
        seats[start:end] = sorted(seats[start:end], key=lambda item: item is None)
        for seat in range(start, min(end, promised)):
            count = Counter(labels[item] for item in seats[start:seat])
            for eligible in ({g for g in upper if count[g] < upper[g]}, set(upper)):
                if seats[seat] is None:
                    move_up(seat, eligible, end)
    return [item for item in seats if item is not None]


def binomial_cdf(m, t, p):
    """Return the chance of at most m successes in t draws, each with probability p."""
    return sum(math.comb(t, i) * p**i * (1 - p) ** (t - i) for i in range(m + 1))


def binomial_table(length, p, level):
    """Return FA*IR's table: for each top t, the least m whose binomial CDF reaches `level`."""
    return [
        next(m for m in range(t + 1) if binomial_cdf(m, t, p) >= level)
        for t in range(1, length + 1)
    ]


def table_failure(table, p):
    """Return the chance that independent draws fall below the table at some prefix."""
    # alive[m] is the chance of m protected items so far, with no prefix failed.
    alive = [1]
    for least in table:
        alive = [a * (1 - p) + b * p for a, b in zip([*alive, 0], [0, *alive], strict=True)]
        alive[:least] = [0] * least
    return 1 - sum(alive)


def literal_fa_ir(protected, table):
    """Return FA*IR's order. `protected` has a bool for each item.

    Each rank takes the best protected item if the count is below the table, or else the best item.
    """
    left, order = list(range(len(protected))), []
    for least in table:
        short = sum(protected[item] for item in order) < least
        order.append(next((item for item in left if short and protected[item]), left[0]))
        left.remove(order[-1])
    return order + left


def span_rule(kind, size, lower, upper):
    """Return the rule for a `kind` of "block" or "window", with `size` ranks in each."""

    def holds(top):
        if len(top) < size or (kind == "block" and len(top) % size):
            return True
        return all(lower[g] <= top[-size:].count(g) <= upper[g] for g in lower)

    return holds


def prefix_rule(lower, upper, inward, supply=None):
    """Return the rule for prefixes. Here `lower` and `upper` hold shares, as Fractions.

    With `inward`, floors round up and caps round down, and otherwise the reverse. `supply` has each
    group's number of items, to which its floor is then cut.
    """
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
    """Return the greatest depth up to k to which any order keeps a rule, and the orders.

    Those are all the orders that keep the rule to that depth and keep each group in its own order.
    Below rank k, the items follow in their original order.
    """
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
    """Return the largest fair rank / original rank, as a Fraction."""
    return max(Fraction(rank, item + 1) for rank, item in enumerate(order, 1))


def dcg_of(order, scores, k):
    """Return the sum of score / log2(rank + 1) over the top k."""
    return sum(scores[item] / math.log2(rank + 1) for rank, item in enumerate(order[:k], 1))


def literal_limit(order, limit):
    """Return `order` held to a limit on underranking.

    Each rank takes the item that is due there if it is unplaced, or else the next item of `order`.
    """
    due, result = {math.floor(limit * (item + 1)): item for item in order}, []
    for rank in range(1, len(order) + 1):
        waiting = [item for item in order if item not in result]
        result.append(due[rank] if due.get(rank) in waiting else waiting[0])
    return result


def run_out_faults(ranked, kind, size, lower, upper, depth):
    """Return each (rank, group) that breaks rule 1 or 2 of "A group that runs out".

    That is, a group with an item further down is below its floor, or is below its cap while an item
    is seated over a cap. `ranked` holds the labels in fair order. `lower` and `upper` are functions
    of a group and a rank, and give the floor and the cap there.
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
    """Return the seats by which a page misses the floor or the cap, summed over the sets."""
    counts = [len(rows.intersection(page)) for rows in sets]
    return sum(max(floor - count, count - cap, 0) for count in counts)


def best_shortlists(items, rules, k):
    """Return the shortlists that keep the caps, are fullest, and best meet the floors in order.

    Here a rule is a tuple for one quota: its sets of items, and the floor and the cap of each set.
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
