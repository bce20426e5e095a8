"""Time a call against its target, and print that as a row of the table."""

import tracemalloc

from common import in_turns, timer


def duration(value):
    if value < 1e-3:
        return f"{value * 1e6:.3g} \N{MICRO SIGN}s"
    return f"{value:.2f} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def row(work, ours, against, figure, target, met):
    verdict = "" if met is None else "yes" if met else "**no**"
    print(f"| {work} | {ours} | {against} | {figure} | {target} | {verdict} |", flush=True)


def ratio(work, call, name, other, most, rounds=7):
    ours, theirs = in_turns(timer(call), timer(other), rounds=rounds)
    against = f"{name}, {duration(theirs)}"
    row(work, duration(ours), against, f"{ours / theirs:.2f}x", f"{most}x", ours <= most * theirs)


def faster(work, call, peers, name, least):
    def peer():
        print(name, file=peers.stdin, flush=True)
        return float(peers.stdout.readline())

    ours, theirs = in_turns(timer(call), peer)
    figure, target = f"{theirs / ours:,.1f}x faster", f"{least}x faster"
    row(work, duration(ours), f"{name}, {duration(theirs)}", figure, target, theirs >= least * ours)


def within(work, ours, most):
    row(work, duration(ours), "", "", duration(most), ours <= most)


def memory(work, peak, most):
    row(work, f"{peak:.0f} bytes a row", "", "", f"{most} bytes", peak <= most)


def bytes_per_row(call, n_rows):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / n_rows
