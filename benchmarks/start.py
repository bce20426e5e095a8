"""The rows of the benchmark for a new process, and for a new machine, whose numba cache is empty.

Run as a script, this prints the seconds that some calls take in a process of their own.
"""

import math
import os
import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from common import in_turns, lists, timer
from report import compare, duration, row
from tables import frame

from skfairrank import FairReRanker
from skfairrank._utils._compile import scale_jit_work


def new_process():
    base = "import sklearn, pandas"
    ours = f"""{base}, numpy, skfairrank
X = pandas.DataFrame({{"group": numpy.arange(1000) % 7 == 0, "score": numpy.arange(1000.0)}})
skfairrank.NAME("group", protected=True).fit(X).transform(X)"""

    def process(code):
        return timer(partial(subprocess.run, [sys.executable, "-c", code], check=True))

    names = "FairReRanker", "FAIRReRanker"
    without, *times = in_turns(process(base), *(process(ours.replace("NAME", n)) for n in names))
    for name, took in zip(names, times, strict=True):
        work, against = f"{name}, new process, 1,000 rows", f"the two imports, {duration(without)}"
        extra = took - without
        row(work, duration(took), against, f"{extra:+.2f} s", "+0.3 s", extra <= 0.3)


def with_empty_cache(method, n_calls=1, scale=1, **variables):
    """Run `seconds` in a new process."""
    with TemporaryDirectory() as cache:
        command = [sys.executable, __file__, method, str(n_calls), str(scale)]
        env = os.environ | {"NUMBA_CACHE_DIR": cache} | variables
        return float(subprocess.check_output(command, env=env))


def seconds(method, n_calls, scale):
    """Time some calls. With an infinite `scale`, the first one compiles."""
    if method == "transform":
        X = frame(10**6)
        call = partial(FairReRanker("group", protected=1).fit(X).transform, X)
    else:
        scores, protected = lists(943, 1682)  # the size of MovieLens 100K
        reranker = FairReRanker(protected=True, k=10).fit(scores[0], sensitive_features=protected)
        call = partial(reranker.top_k, scores.astype(np.float32), protected)
    start = time.perf_counter()
    with scale_jit_work(scale):
        for _ in range(n_calls):
            call()
    return time.perf_counter() - start


def run():
    new_process()
    for method, size in (("top_k", "943 x 1,682"), ("transform", "1M rows")):
        ours, plain = with_empty_cache(method), with_empty_cache(method, NUMBA_DISABLE_JIT="1")
        compare(f"First `{method}`, empty cache, {size}", ours, "numba off", plain, 2)
    ours, at_once = (with_empty_cache("top_k", 200, scale) for scale in (1, math.inf))
    compare("200 such `top_k` calls, from an empty cache", ours, "compiling at once", at_once, 2.5)


if __name__ == "__main__":
    print(seconds(sys.argv[1], int(sys.argv[2]), float(sys.argv[3])))
