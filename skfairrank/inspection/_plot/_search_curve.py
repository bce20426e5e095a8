"""Read the curves that `TradeoffDisplay.from_search` draws from a fitted search.

A *candidate* is one setting of the parameters, and one row of ``cv_results_``. The candidates are
split into a *line* for each re-ranker that the search tried. Along a line one parameter varies,
which goes on the x axis. A *key* is a parameter's name in the search, such as "fair__delta".
"""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skfairrank._input._labels import as_members
from skfairrank._pipeline._steps import split_steps
from skfairrank._policy._base import policy_of
from skfairrank._utils._diagnostics import ListsCut, emit_warnings
from skfairrank._utils._text import shown
from skfairrank._utils._typing import Label
from skfairrank.model_selection._measures import Figure, figures_of
from skfairrank.model_selection._refit import result_column
from skfairrank.model_selection._scorer import RankingScorer, ranking_scorers
from skfairrank.scoring._folds import splits_by_row
from skfairrank.scoring._transformer import ScoreTransformer

_METRICS = ("representation", "underranking", "ndcg")
_FIGURES = [figure for metric in _METRICS for figure in figures_of(metric)]


@dataclass(frozen=True)
class _Candidate:
    """A row of ``cv_results_``.

    `reranker` is the re-ranker before the search sets its parameters, and `setting` has those that
    the search sets. `own` has all the re-ranker's parameters afterwards, by their plain names.
    """

    row: int
    reranker: BaseEstimator
    setting: dict[str, Any]
    own: dict[str, Any]


@dataclass(frozen=True)
class _Line:
    """One re-ranker's candidates, which differ in `key`, and in other parameters too if `pooled`.

    `key` is None if the search set no parameter of this re-ranker.
    """

    key: str | None
    candidates: list[_Candidate]
    pooled: bool


def search_curve(search: BaseEstimator) -> tuple[pd.DataFrame, float | str | None]:
    """Return a search's test scores as a curve for `TradeoffDisplay`, and the best candidate's x.

    The curve has a row for each candidate drawn and each fold. Its "name" column tells the lines
    apart, and the best candidate's line comes first.
    """
    prefix, candidates = _read_candidates(search)
    best = candidates[search.best_index_] if hasattr(search, "best_index_") else None
    by_reranker: dict[str, list[_Candidate]] = {_text(best.reranker): []} if best else {}
    for one in candidates:
        by_reranker.setdefault(_text(one.reranker), []).append(one)
    lines = [_line(alike, best, prefix) for alike in by_reranker.values()]
    names = _names([line.candidates[0].reranker for line in lines])
    parameter, x = _x_axis(lines, names, prefix)

    rows, legend = [], []
    for line, name in zip(lines, names, strict=True):
        if line.pooled:
            name = f"{name}, pooled" if len(lines) > 1 else "all candidates, pooled"
        rows += [one.row for one in line.candidates]
        legend += [name] * len(line.candidates)
    scorers = _drawn_scorers(search)
    curve = _scores(search, rows, scorers, {parameter: x, "name": legend})
    curve.attrs = {"parameter": parameter, **_title(search, [candidates[i] for i in rows], scorers)}
    if limits := getattr(search.refit, "limits", None):
        curve.attrs["limits"] = dict(limits)
    if best and not lines[0].pooled and (held := _held(best, lines[0].key, candidates)):
        curve.attrs["model"] = held
    return curve, x[rows.index(best.row)] if best and best.row in rows else None


def _held(best: _Candidate, key: str | None, candidates: list[_Candidate]) -> str:
    """Name the model, and any other setting but `key`, that the search chose among several."""
    parts = []
    for name, value in best.setting.items():
        if name != key and {_text(one.setting.get(name)) for one in candidates} != {_text(value)}:
            if not isinstance(value, BaseEstimator):
                parts.append(f"{name.rpartition('__')[2]}={_text(value)}")
                continue
            tried = {_text(one.setting.get(name)): one.setting.get(name) for one in candidates}
            models = [_model(one) for one in tried.values() if isinstance(one, BaseEstimator)]
            parts.insert(0, _names(models)[list(map(_text, models)).index(_text(_model(value)))])
    return ", ".join(parts)


def _model(step: BaseEstimator) -> BaseEstimator:
    """Return the estimator at the heart of a ScoreTransformer, a Pipeline or a frozen model."""
    if isinstance(step, Pipeline):
        return _model(step[-1])
    return _model(step.estimator) if isinstance(step, ScoreTransformer | FrozenEstimator) else step


def _read_candidates(search: BaseEstimator) -> tuple[str, list[_Candidate]]:
    """Return the prefix of the re-ranker's keys, such as "fair__", and the candidates."""
    settings, prefix, step = search.cv_results_["params"], "", search.estimator
    while isinstance(step, Pipeline):
        name, step = next(
            (name, one)
            for name, one in reversed(step.steps)
            if isinstance(one, BaseEstimator) or prefix + name in settings[0]
        )
        prefix += f"{name}__"
    step_key, candidates = prefix.removesuffix("__"), []
    for row, params in enumerate(settings):
        reranker = params.get(step_key, step)
        setting = {key: value for key, value in params.items() if key != step_key}
        own = reranker.get_params() if isinstance(reranker, BaseEstimator) else {}
        own |= {key.removeprefix(prefix): setting[key] for key in setting if key.startswith(prefix)}
        candidates.append(_Candidate(row, reranker, setting, own))
    return prefix, candidates


def _line(candidates: list[_Candidate], best: _Candidate | None, prefix: str) -> _Line:
    """Choose the parameter to draw for one re-ranker, and the candidates that make up its line.

    Of the parameters that vary, delta is preferred, then the re-ranker's others, and then the one
    with the most values. The rest are held at the best candidate's values, unless that leaves only
    one point.
    """

    def n_values(key: str, among: list[_Candidate]) -> int:
        return len({_text(one.setting[key]) for one in among if key in one.setting})

    def preference(key: str) -> tuple[bool, bool, bool, int]:
        count = n_values(key, candidates)
        return count > 1, key.rpartition("__")[2] == "delta", key.startswith(prefix), count

    if not (keys := sorted({key for one in candidates for key in one.setting})):
        return _Line(None, candidates, False)
    key = max(keys, key=preference)

    def others(one: _Candidate) -> frozenset[tuple[str, str]]:
        return frozenset((name, _text(value)) for name, value in one.setting.items() if name != key)

    every = [one for one in candidates if key in one.setting]
    # Another re-ranker's best candidate may have parameters that this one lacks.
    held = {pair for pair in others(best) if pair[0] in keys} if best else set()
    alike = [one for one in every if others(one) == held]
    if n_values(key, alike) > 1:
        return _Line(key, alike, False)
    return _Line(key, every, len(set(map(others, every))) > 1)


def _x_axis(lines: list[_Line], names: list[str], prefix: str) -> tuple[str, list[Any]]:
    """Return the name of the x axis, and each candidate's place on it: all numbers or all text."""
    keys = {line.key for line in lines if line.key}
    if len(keys) == 1:
        (key,) = keys
        own_name = key.removeprefix(prefix)
        drawn = [one for line in lines for one in line.candidates]
        if all(key in one.setting or own_name in one.own for one in drawn):
            values: list[Any] = [one.setting.get(key, one.own.get(own_name)) for one in drawn]
            x = list(map(float, values)) if all(map(_is_number, values)) else _labels(values)
            return key.rpartition("__")[2], x
    # The lines share no parameter, so each candidate gets a place of its own.
    places = []
    for line, name in zip(lines, names, strict=True):
        if line.key is None:
            places += [name] * len(line.candidates)
            continue
        parameter = line.key.rpartition("__")[2]
        labels = _labels([one.setting[line.key] for one in line.candidates])
        places += [label if "=" in label else f"{parameter}={label}" for label in labels]
    return "candidate", places


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _text(value: object) -> str:
    """Return a value as one line of text, by which estimators and arrays can be compared too."""
    return " ".join(shown(value).split())


def _labels(values: list[Any]) -> list[str]:
    """Return a short label for each value, without the start and the end that they all share.

    >>> from skfairrank import Quota
    >>> _labels([[Quota("sex", "female", min_count=seats)] for seats in (2, 3)])
    ['min_count=2', 'min_count=3']
    """
    texts = [_text(value) for value in values]
    parts = [re.findall(r"[^\[\](), ][^\[\](),]*", text) for text in texts]
    for end in (0, -1):
        while min(map(len, parts)) > 1 and len({one[end] for one in parts}) == 1:
            for one in parts:
                del one[end]
    short = [", ".join(one) for one in parts]
    return short if all(short) and len(set(short)) == len(set(texts)) > 1 else texts


def _names(estimators: list[BaseEstimator]) -> list[str]:
    """Name each estimator by its class, and by what sets it apart from others of that class."""
    names = []
    for estimator in estimators:
        alike = [other.get_params() for other in estimators if type(other) is type(estimator)]
        differences = [
            f"{name}={_labels([value, *(other.get(name) for other in alike)])[0]}"
            for name, value in estimator.get_params(deep=False).items()
            if len({_text(other.get(name)) for other in alike}) > 1
        ]
        names.append(", ".join([type(estimator).__name__, *differences]))
    return names


def _drawn_scorers(search: BaseEstimator) -> dict[str, tuple[str, RankingScorer]]:
    """Return, by metric, the scorer whose values to draw and their key in the search's results."""
    drawn: dict[str, tuple[str, RankingScorer]] = {}
    for name, scorer in ranking_scorers(search).items():
        for metric in set(scorer.names) & set(_METRICS):
            key = Figure(metric).key
            # A scorer of one metric is stored under whatever name the user gave it.
            stored_as = name if isinstance(scorer.metrics, str) else key
            if metric not in drawn or stored_as in (metric, key):
                drawn[metric] = stored_as, scorer
    return drawn


def _scores(
    search: BaseEstimator,
    rows: list[int],
    drawn: dict[str, tuple[str, RankingScorer]],
    leading: dict[str, list[Any]],
) -> pd.DataFrame:
    """Lay out the test scores in `rows` of ``cv_results_``: a row per candidate and fold.

    `leading` has the first columns, with a value for each candidate. `drawn` is from
    `_drawn_scorers`. A metric that it lacks is looked for under its usual name, where a user's own
    scorer may have put it.
    """
    results = dict(search.cv_results_)
    folds = []
    for fold in range(search.n_splits_):
        prefix = f"split{fold}_test_"
        for metric, (stored_as, _) in drawn.items():
            results[prefix + Figure(metric).key] = search.cv_results_[prefix + stored_as]
        columns = {one.name: result_column(results, one, f"split{fold}") for one in _FIGURES}
        found = {name: row[np.array(rows)] for name, row in columns.items() if row is not None}
        if not found:
            raise ValueError(
                "The search scored nothing to plot. Use scoring=make_ranking_scorer("
                "['underranking', 'representation', 'ndcg'])."
            )
        folds.append(pd.DataFrame({**leading, "fold": fold, **found}))
    return pd.concat(folds, ignore_index=True)


def _title(
    search: BaseEstimator, candidates: list[_Candidate], drawn: dict[str, tuple[str, RankingScorer]]
) -> dict[str, Any]:
    """Return the k, the lists and the group that were measured, and its column and base share.

    A scorer with no k or no group measures each candidate at that candidate's own. Where those
    differ, no one value is true of the whole plot, so it is None.
    """
    depths = {scorer.k or one.own.get("k") for _, scorer in drawn.values() for one in candidates}
    scorer = drawn["representation"][1] if "representation" in drawn else RankingScorer("ndcg")
    group: list[Label] | None = None
    if scorer.group is not None:
        group = as_members(scorer.group, "group")
    share, column = None, scorer.column
    if hasattr(search, "best_estimator_"):
        reranker = split_steps(search)[1]
        info = policy_of(reranker).info
        if len(info.lists_at_fit) > 1 and splits_by_row(search.cv):
            emit_warnings([ListsCut()])
        if len({_own_group(one.own) for one in candidates}) == 1:
            group, column = group or info.group(column), info.column(column)
        if group and info.attribute_of(scorer.column) == 0:
            share = sum(reranker.base_share_.get(label, 0) for label in group)
    k = depths.pop() if len(depths) == 1 else None
    lists = {name: v for _, one in drawn.values() for name, v in one.lists_measured.items()}
    return {"group": group, "column": column, "k": k, "base_share": share, **lists}


def _own_group(params: dict[str, Any]) -> str:
    """Return, as text, the column and the group that a re-ranker's parameters name first."""
    if quotas := params.get("quotas"):
        first = quotas[0] if isinstance(quotas, list | tuple) else quotas
        return _text([first.column, first.group])
    shares = params.get("min_share"), params.get("max_share")
    named = [label for side in shares if isinstance(side, dict) for label in side]
    group = named[0] if named else params.get("protected")
    return _text([params.get("sensitive_col"), group])
