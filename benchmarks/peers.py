"""Time the other libraries in their own environment: read a case's name, and print its seconds.

Their input is sorted and put in their own types beforehand, and that is not timed.
"""

import logging
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
from common import SHARE, candidates, lists, on_each, once


def best_first(n_rows):
    scores, protected = candidates(n_rows)
    order = np.argsort(-scores)
    return scores[order] - scores.min() + 1, protected[order]


def fairranktune():
    from FairRankTune import DETCONSTSORT

    scores, protected = best_first(10_000)
    ranking, frame = pd.DataFrame(np.arange(len(scores))), pd.DataFrame(scores)
    groups = dict(enumerate(protected.astype(int).tolist()))
    shares = {0: 1 - SHARE, 1: SHARE}
    return lambda: DETCONSTSORT(ranking, groups, frame, shares, len(scores))


def aif360():
    from aif360.algorithms.postprocessing import DeterministicReranking
    from aif360.datasets import RegressionDataset

    scores, protected = best_first(10_000)
    frame = pd.DataFrame({"group": np.where(protected, "b", "a"), "score": scores})
    data = RegressionDataset(frame, "score", ["group"], [["a"]])
    reranker = DeterministicReranking([{"group": 0}], [{"group": 1}]).fit(data)
    return lambda: reranker.predict(data, len(scores), [SHARE, 1 - SHARE])


def lenskit():
    from lenskit.data import DatasetBuilder, ItemList
    from lenskit.reranking import FAIRReranker

    scores, protected = lists(500, 1000)
    ids = np.arange(1000)
    builder = DatasetBuilder()
    builder.add_entities("item", ids)
    builder.add_scalar_attribute("item", "protected", ids, protected)
    data = builder.build()

    def trained(n):
        reranker = FAIRReranker(n=n, p=SHARE, alpha=0.1)
        reranker.train(data)
        return reranker

    items = [
        ItemList(item_ids=order, scores=one[order], ordered=True)
        for one, order in zip(scores, np.argsort(-scores), strict=True)
    ]
    return {
        "LensKit, n = 100": on_each(trained(100), items),
        "LensKit, n = 1,000": on_each(trained(1000), items),
        "LensKit": lambda: trained(1000),
    }


def faiss_heap(n_lists, n_items):
    """A plain top 10, with no fairness."""
    import faiss

    scores = lists(n_lists, n_items)[0].astype(np.float32)
    rows, ids = np.arange(n_lists), np.arange(n_items)

    def top():
        # OpenMP's setting may be shared with PyTorch, which LensKit runs on, so it is put back.
        n_threads = faiss.omp_get_max_threads()
        faiss.omp_set_num_threads(1)
        heap = faiss.ResultHeap(n_lists, 10, keep_max=True)
        heap.add_result_subset(rows, scores, ids)  # the form in which all rows share their ids
        heap.finalize()
        faiss.omp_set_num_threads(n_threads)
        return heap.I

    return top


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    answers, sys.stdout = sys.stdout, sys.stderr  # whatever the peers print is not an answer
    calls = {"DetConstSort": fairranktune(), "AIF360": aif360(), **lenskit()}
    for shape in ((2000, 10_000), (10_000, 1000)):
        calls["faiss, {:,} x {:,}".format(*shape)] = faiss_heap(*shape)
    for call in calls.values():
        call()
    names = ("FairRankTune", "aif360", "lenskit", "faiss-cpu")
    print(", ".join(f"{name} {version(name)}" for name in names), file=answers, flush=True)
    for line in sys.stdin:
        print(once(calls[line.strip()]), file=answers, flush=True)
