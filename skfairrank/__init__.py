"""Fair re-ranking for scikit-learn Pipelines, with bounded underranking."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from skfairrank._input._quota import Quota, Reserve
    from skfairrank._input._score_matrix import ScoreMatrix
    from skfairrank._warm_up import warm_up
    from skfairrank.rerankers._binomial import FAIRReRanker
    from skfairrank.rerankers._block import FairReRanker
    from skfairrank.rerankers._optimal import OptimalReRanker
    from skfairrank.rerankers._quotas import QuotaReRanker
    from skfairrank.rerankers._reserves import ReserveReRanker
    from skfairrank.rerankers._utility import CelisReRanker
    from skfairrank.scoring._transformer import ScoreTransformer

__version__ = "0.4.0"

__all__ = [
    "CelisReRanker",
    "FAIRReRanker",
    "FairReRanker",
    "OptimalReRanker",
    "Quota",
    "QuotaReRanker",
    "Reserve",
    "ReserveReRanker",
    "ScoreMatrix",
    "ScoreTransformer",
    "warm_up",
]

# Each is imported on first use, so that a short script pays only for what it needs.
_HOMES = {
    "CelisReRanker": "rerankers._utility",
    "FAIRReRanker": "rerankers._binomial",
    "FairReRanker": "rerankers._block",
    "OptimalReRanker": "rerankers._optimal",
    "Quota": "_input._quota",
    "QuotaReRanker": "rerankers._quotas",
    "Reserve": "_input._quota",
    "ReserveReRanker": "rerankers._reserves",
    "ScoreMatrix": "_input._score_matrix",
    "ScoreTransformer": "scoring._transformer",
    "warm_up": "_warm_up",
}
_MODULES = ("datasets", "distributed", "exceptions", "inspection", "metrics", "model_selection")


def __getattr__(name: str) -> _typing.Any:
    if name in _MODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_MODULES})
