"""Time a call against its target, and print that as a row of a Markdown table."""

import io
import re
import tracemalloc
from contextlib import redirect_stdout

from common import in_turns, timer

HEADER = "| Work | skfairrank | Against | Result | Target | Met |\n|---|---|---|---|---|---|"
MET, MISSED = "yes", "**no**"
ROWS = []  # all that have been printed


def duration(value):
    if value < 1e-3:
        return f"{value * 1e6:.3g} \N{MICRO SIGN}s"
    return f"{value:.2f} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def row(work, ours, against, figure, target, met):
    verdict = "" if met is None else MET if met else MISSED
    line = f"| {work} | {ours} | {against} | {figure} | {target} | {verdict} |"
    ROWS.append(re.sub(r"(?<=[\d ])x\b", "\N{MULTIPLICATION SIGN}", line))
    print(ROWS[-1], flush=True)


def table_of(run):
    """Call a function that prints a table with columns of its own, and keep its rows too."""
    with redirect_stdout(io.StringIO()) as printed:
        run()
    print(printed.getvalue(), end="")
    ROWS.extend(re.findall(r"^\| .*", printed.getvalue(), re.MULTILINE))


def summary():
    """Count the targets, and repeat the rows that missed theirs."""
    met, missed = ([one for one in ROWS if one.endswith(f"{end} |")] for end in (MET, MISSED))
    print(f"\n{len(met)} of {len(met) + len(missed)} targets are met.")
    if missed:
        print("These are missed:\n", HEADER, *missed, sep="\n")


def update(page):
    """Give each row of the page's tables its new figures, where it has just been measured."""

    def key(line):
        """Two rows may time the same work, against different things."""
        work, _, against, *rest = line.split("|")[1:]
        return work, against.rsplit(", ", 1)[0] if len(rest) == 4 else ""

    new, lines = {key(line): line for line in ROWS}, page.read_text("utf-8").splitlines()
    lines = [new.get(key(line), line) if line.startswith("| ") else line for line in lines]
    page.write_text("\n".join(lines) + "\n", "utf-8")


def compare(work, ours, name, theirs, most):
    against = f"{name}, {duration(theirs)}"
    row(work, duration(ours), against, f"{ours / theirs:.2f}x", f"{most}x", ours <= most * theirs)


def ratio(work, call, name, other, most, rounds=5):
    ours, theirs = in_turns(timer(call), timer(other), rounds=rounds)
    compare(work, ours, name, theirs, most)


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
