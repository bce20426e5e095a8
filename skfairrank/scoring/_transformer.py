"""`ScoreTransformer`, which fits a model and adds its score to X as a column.

The *features* are the columns of X that the model sees. The others are *hidden*: those in
`exclude`, `query_col` and `margin_col`. The *response* is the output of the model's
``predict_proba``, ``decision_function`` or ``predict``, from which the score is taken.
"""

import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from inspect import currentframe
from traceback import walk_stack
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from skfairrank._base import ColumnAdder
from skfairrank._input._columns import Columns, names_a_column
from skfairrank._input._params import check_choice
from skfairrank._input._scores import read_scores
from skfairrank._input._table import PREPROCESS_INSIDE, Table, check_aligned
from skfairrank._utils._text import listed
from skfairrank._utils._typing import (
    Array,
    ArrayLike,
    ColumnKey,
    ColumnKeys,
    FloatArray,
    Label,
    TableLike,
)
from skfairrank._utils._warn import warn
from skfairrank.scoring._models import (
    METHODS,
    check_not_fitted,
    check_not_labels,
    check_not_saturated,
    check_response,
    check_usable,
    classes_of,
    clone_model,
    cloneable,
    feature_names,
    is_trained,
    layers,
    offered_methods,
    own_pos_label,
    raw_score,
    transformers_of,
)
from skfairrank.scoring._training import (
    Prepared,
    check_no_margin,
    fit_model,
    group_by_query,
    how_to_pass,
    margin_parameter,
    prefix_of,
    prepare_validation,
    requesting,
    routing_enabled,
)

# How models refuse text or a table of another width, and how ColumnTransformer misses a column.
_REFUSED_TEXT = re.compile("could not convert string to float|dtypes (for data )?must be int")
_OTHER_WIDTH = re.compile(r"is expecting \d+ features|Feature shape mismatch")
_MISSING_COLUMN = re.compile("not (a column|columns) of the dataframe")


class ScoreTransformer(MetaEstimatorMixin, ColumnAdder):
    """Fit a model, and return X with the model's score added.

    Every step of a Pipeline but the last must be a transformer, so a model cannot come before a
    re-ranker by itself. Wrapped in this class, it can. All of X's columns pass through, so the
    re-ranker can read groups from a column that the model never sees.

    Parameters
    ----------
    estimator : estimator
        A classifier, regressor, ranker or Pipeline. A clone of it is fitted. To use a model that
        is already trained, wrap it in :class:`~sklearn.frozen.FrozenEstimator`. ``fit`` then needs
        no y, and only matches X's columns by name to those that the model was trained on. Anything
        with a ``predict`` can be frozen, such as a LightGBM ``Booster``.
    exclude : str, int or list of them, default=None
        Columns that the model never sees. They still pass through to the next step.
    query_col : str or int, default=None
        The column of query ids, which the model never sees as a feature. For XGBRanker,
        LGBMRanker and CatBoostRanker, the training rows are sorted by it.
    response_method : {"auto", "predict_proba", "decision_function", "predict"}, default="auto"
        Where the score comes from. "auto" is the first of these that the model has.
    pos_label : label, default=None
        For a classifier, the class to rank first. None means the model's own positive class if it
        has one, as FixedThresholdClassifier may, and otherwise the second of two classes. With
        more than two classes it must be set, unless they are numeric grades and
        ``response_method="predict"``. The scorers count this class as the relevant one.
        ``Pipeline.score`` cannot, and warns unless it is the highest class.
    score_col : str, default="score"
        The name of the new column. A column of that name is replaced.
    margin_col : str or int, default=None
        A column of starting scores for a model of XGBoost, LightGBM or CatBoost to train on top
        of, which they call ``base_margin``, ``init_score`` and ``baseline``. The score is then
        that margin plus the model's raw output, which for a classifier is log-odds.

    Attributes
    ----------
    estimator_ : estimator
        The fitted model.
    response_method_ : str
        The method that gives the score.
    pos_label_ : label or None
        The class that ranks first, where there is one.
    n_features_in_ : int
        The number of columns seen at fit.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    See Also
    --------
    FairReRanker : Re-rank by the score, so that each group gets its share of the top.
    sklearn.frozen.FrozenEstimator : Keep a trained model from being fitted again.

    Notes
    -----
    ``fit_transform`` scores the rows that the model was trained on. Those scores are better than
    new rows will get, so judge a ranking on held-out queries.

    Put preprocessing inside this step, as ``ScoreTransformer(make_pipeline(preprocessor, model))``.
    Before it, an encoder would take away the column of groups that the re-ranker needs.

    In a search over the re-ranker's parameters, give the outer Pipeline a cache folder as its
    ``memory``. The model is then fitted once for each fold, and not again for each candidate.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.linear_model import LinearRegression
    >>> from skfairrank import ScoreTransformer
    >>> X = pd.DataFrame({"years": [1, 2, 3], "group": ["a", "b", "a"]})
    >>> step = ScoreTransformer(LinearRegression(), exclude=["group"])
    >>> step.fit_transform(X, [10, 20, 30]).round(1)
       years group  score
    0      1     a   10.0
    1      2     b   20.0
    2      3     a   30.0
    """

    __metadata_request__fit: ClassVar = {"qid": True}

    def __init__(
        self,
        estimator: BaseEstimator,
        *,
        exclude: ColumnKeys = None,
        query_col: ColumnKey = None,
        response_method: str = "auto",
        pos_label: Label = None,
        score_col: str = "score",
        margin_col: ColumnKey = None,
    ) -> None:
        self.estimator = estimator
        self.exclude = exclude
        self.query_col = query_col
        self.response_method = response_method
        self.pos_label = pos_label
        self.score_col = score_col
        self.margin_col = margin_col

    def fit(
        self,
        X: TableLike,
        y: ArrayLike | None = None,
        *,
        qid: ArrayLike | None = None,
        **fit_params: Any,
    ) -> "ScoreTransformer":
        """Fit a clone of the model on the columns that it may see.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The training rows, with the columns that the model never sees.
        y : array-like of shape (n_rows,), default=None
            The model's target.
        qid : array-like of shape (n_rows,), default=None
            The rows' query ids, in place of ``query_col``.
        **fit_params
            For the model's ``fit``. Those with a value per row are sorted along with the rows.
            For XGBRanker and CatBoostRanker, ``sample_weight`` has a value per row that is the
            same within a query. An ``eval_set`` that is laid out like X is prepared as X is.

        Returns
        -------
        self
        """
        per_row = {
            name: value
            for name, value in fit_params.items()
            if not name.endswith(("_val", "eval_X", "eval_y"))
        }
        check_aligned(X=X, y=y, qid=qid, **per_row)
        columns = self._start_fit(X)
        table = columns.table
        check_choice("response_method", self.response_method, ("auto", *METHODS))
        if not isinstance(self.score_col, str):
            raise ValueError(f"score_col must be a column name; got {self.score_col!r}.")
        self._features = self._choose_features(columns)
        check_usable(self.estimator)
        check_not_fitted(self.estimator)
        model = clone_model(self.estimator)
        if routing_enabled() and fit_params:
            fit_params = dict(process_routing(self, "fit", **fit_params)["estimator"]["fit"])
        from_user = set(fit_params)
        if is_trained(model) and table.names:
            self._features = _as_model_knows(model, table.names, self._features)
        features = self._model_input(columns)
        sample = Table(features).take(np.arange(0, table.n_rows, 1 + table.n_rows // 100))

        check_no_margin(fit_params, self.margin_col)
        if self.margin_col is not None:
            # Both are checked for a frozen model too, since transform will need them.
            name, margin = prefix_of(model) + margin_parameter(model), self._margin(columns)
            if not is_trained(model):
                fit_params[name] = margin
        fit_params = prepare_validation(model, fit_params, self._prepare)
        has_queries = qid is not None or names_a_column(self.query_col)
        if parameter := how_to_pass(model, fit_params, has_queries):
            if y is not None and (n_labels := Table(y, "y").n_rows) != table.n_rows:
                raise ValueError(f"y has {n_labels:,} rows, but X has {table.n_rows:,}.")
            queries = columns.queries(qid, self.query_col)
            features, y, fit_params = group_by_query(
                model, parameter, features, y, fit_params, queries
            )
        # FrozenEstimator.fit would refuse a model with no fit or no tags, such as a Booster.
        core = layers(model)[-1]
        if not is_trained(model) or (hasattr(core, "fit") and hasattr(core, "__sklearn_tags__")):
            with advice_on_columns(model, features, table):
                fit_model(model, features, y, fit_params, added=fit_params.keys() - from_user)
        self.estimator_ = model
        self._choose_response(sample)
        if self.margin_col is None:
            check_not_labels(model, self.response_method_, sample)
        self._fitted = True
        return self

    def transform(self, X: TableLike) -> Any:
        """Return X with the score added: as ``score_col``, or as an array's last column.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The rows to score. A DataFrame's columns may be in another order than at fit.

        Returns
        -------
        DataFrame or array
            Of X's type.
        """
        columns = self._start_transform(X)
        table, features = columns.table, self._model_input(columns)
        with advice_on_columns(self.estimator_, features, table):
            scores = self._respond(features, columns) if table.n_rows else np.empty(0)
        if self.response_method_ == "predict_proba" and self.margin_col is None:
            check_not_saturated(self.estimator_, features, scores)
        classes = [] if self.pos_label_ is None else classes_of(self.estimator_)
        if self.pos_label_ in classes[:-1] and _in_pipeline_score():
            warn(
                f"The class {self.pos_label_!r} ranks first, but Pipeline.score takes a higher y "
                "as more relevant, so a search with no scoring would pick the worst model. Pass "
                "scoring=make_ranking_scorer('ndcg'), which knows the positive class."
            )
        return self._finish(table, {self.score_col: scores})

    def fit_transform(
        self,
        X: TableLike,
        y: ArrayLike | None = None,
        *,
        qid: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Any:
        """Call :meth:`fit`, then :meth:`transform`, on the same rows."""
        return self.fit(X, y, qid=qid, **fit_params).transform(X)

    def get_metadata_routing(self) -> MetadataRouter:
        """Take ``qid``, and route other metadata to the model's ``fit`` as the model asks."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="fit_transform", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        check_usable(self.estimator)
        with requesting(model := clone_model(self.estimator)):
            return router.add(estimator=model, method_mapping=mapping)

    def _added_columns(self) -> list[str]:
        return [self.score_col]

    def _choose_features(self, columns: Columns) -> list[int]:
        """Return the positions in X of the columns that the model may see."""
        table = columns.table
        exclude = [] if self.exclude is None else self.exclude
        keys = exclude if np.iterable(exclude) and not isinstance(exclude, str) else [exclude]
        hidden = {columns.locate(key, "exclude") for key in keys}
        for parameter in ("query_col", "margin_col"):
            if names_a_column(key := getattr(self, parameter)):
                hidden.add(columns.locate(key, parameter))
        if len(hidden) == table.n_columns:
            raise ValueError(
                f"exclude and query_col leave the model no column (n_features={table.n_columns})."
            )
        return [position for position in range(table.n_columns) if position not in hidden]

    def _model_input(self, columns: Columns) -> TableLike:
        """Select the features, in the order of fit: by name if there are names, or by position."""
        table = columns.table
        if table.is_vector and not self._vector_in:
            raise ValueError("X was a table at fit, and is a vector now. Reshape your data.")
        if table.names is None or self._names_in is None or table.names == self._names_in:
            return table.select(self._features)
        names = [self._names_in[position] for position in self._features]
        return table.select([columns.locate(name, "the model") for name in names])

    def _margin(self, columns: Columns) -> FloatArray:
        return read_scores(columns.get(self.margin_col, "margin_col")).values.astype(np.float64)

    def _prepare(self, X: TableLike) -> Prepared:
        """Split a table of validation data into its features, its queries and its margin.

        A table that lacks some of the features is taken to be in the model's own form already, and
        is passed on as it is. So is an array, unless it is as wide as X with its hidden columns.
        """
        if not hasattr(X, "shape") or issparse(X):
            return Prepared(X)
        columns, names = Columns(table := Table(X), self._names_in), self._names_in
        # `held` has the positions, in the X of fit, of the columns that this table has.
        if table.names is None or names is None:
            like_x = table.n_columns == self.n_features_in_ > len(self._features)
            held = list(range(table.n_columns)) if like_x else []
        else:
            held = [place for place, name in enumerate(names) if name in table.names]
        if not set(self._features) <= set(held):
            return Prepared(X)

        def holds(key: ColumnKey) -> bool:
            with suppress(ValueError):
                return key is not None and columns.locate(key, "") >= 0
            return False

        queries = columns.queries(None, self.query_col) if holds(self.query_col) else None
        margin = self._margin(columns) if holds(self.margin_col) else None
        return Prepared(
            self._model_input(columns), len(held) > len(self._features), queries, margin
        )

    def _choose_response(self, sample: TableLike) -> None:
        """Set `response_method_` and `pos_label_`, or raise if the model gives no usable score.

        `sample` has a few rows of features on which to try the fitted model.
        """
        classes = classes_of(self.estimator_)
        offered = offered_methods(self.estimator_, sample)
        method = offered[0] if offered and self.response_method == "auto" else self.response_method
        if method not in offered:
            raise ValueError(
                f"response_method={method!r} does not work with {type(self.estimator_).__name__}, "
                f"which offers: {listed(offered)}."
            )
        self.response_method_ = method
        self.pos_label_ = None
        if len(classes) == 1:
            raise ValueError(f"The model knows only 1 class, {classes[0]!r}, so it cannot rank.")
        check_response(self.estimator_, method, len(classes), sample)
        if self.margin_col is not None and len(classes) > 2:
            raise ValueError(
                f"margin_col holds one margin, and the model has {len(classes)} classes."
            )
        pos_label = self.pos_label
        if pos_label is None and classes:
            pos_label = own_pos_label(self.estimator_, classes)
        if pos_label is not None:
            if pos_label not in classes:
                raise ValueError(
                    f"pos_label={pos_label!r} is not among the model's classes: {listed(classes)}."
                )
            self.pos_label_ = classes[classes.index(pos_label)]  # the model's own True, not 1
        elif len(classes) == 2:
            self.pos_label_ = classes[1]
        elif classes and (self.response_method != "predict" or isinstance(classes[0], str)):
            raise ValueError(
                f"The model has {len(classes)} classes ({listed(classes)}). Set pos_label to the "
                "one that should rank first, or for numeric grades use a regressor."
            )

    def _respond(self, features: TableLike, columns: Columns) -> Array:
        """Return the score of each row. For a classifier, higher means more like `pos_label_`."""
        if self.margin_col is not None:
            raw = raw_score(self.estimator_, features, self._margin(columns))
            if self.pos_label_ is not None and self.pos_label_ == classes_of(self.estimator_)[0]:
                return -raw  # a classifier's raw score is the log-odds of its second class
            return raw
        response = np.asarray(getattr(self.estimator_, self.response_method_)(features))
        if response.ndim == 2 and response.shape[1] == 1:
            response = response[:, 0]
        if self.pos_label_ is not None:
            classes = classes_of(self.estimator_)
            positive = classes.index(self.pos_label_)
            if self.response_method_ == "predict":
                response = (response == self.pos_label_).astype(np.float64)
            elif response.ndim == 1:  # a binary decision_function, which favours the second class
                response = response if positive else -response
            elif response.shape[1] == len(classes):
                # A model stored by an earlier release was not checked at fit.
                check_response(self.estimator_, self.response_method_, len(classes), None)
                response = response[:, positive]
        elif self.response_method_ == "predict_proba" and response.ndim == 2:
            response = response[:, 1]  # of two classes that the model does not name
        if response.ndim != 1:
            raise ValueError(
                f"The model's {self.response_method_} gave shape {response.shape}, but a ranking "
                "needs one score per row, or one per row and class."
            )
        return response

    def __sklearn_clone__(self) -> "ScoreTransformer":
        step = self
        if (estimator := cloneable(self.estimator)) is not self.estimator:
            step = copy.copy(self)
            step.estimator = estimator
        return ColumnAdder.__sklearn_clone__(step)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            with suppress(AttributeError):  # a wrapper around a model with no tags, as a Booster
                inner = get_tags(self.estimator)
                tags.input_tags.allow_nan = inner.input_tags.allow_nan
                tags.target_tags.required = inner.target_tags.required
        return tags


def _in_pipeline_score() -> bool:
    """Tell whether this call comes from ``Pipeline.score``, on its way to a re-ranker's ``score``.

    That sees only the table and y, so it cannot know the positive class. Looking at the callers
    spares the warning to everyone who uses the scorers, or only ranks.
    """
    for frame, _ in walk_stack(currentframe()):
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "score" else None
        if isinstance(caller, Pipeline):
            return isinstance(layers(caller)[-1], ColumnAdder)
    return False


def _as_model_knows(model: BaseEstimator, names: list[ColumnKey], features: list[int]) -> list[int]:
    """Return the positions in X of the columns that a frozen model was trained on, in its order.

    `names` has X's column names, and `features` the positions of those that are not hidden. If the
    model knows no names, or some that are not among them, `features` is returned unchanged.
    """
    if (known := feature_names(model)) is None:
        return features
    # LightGBM stores a space as an underscore.
    place = {str(names[position]).replace(" ", "_"): position for position in features}
    place |= {str(names[position]): position for position in features}
    if missing := [name for name in known if name not in place]:
        if len(known) == len(features):
            warn(
                f"The trained model knows the columns {listed(missing, 5)}, which X does not give "
                "it, so it gets X's columns by position. Name them as they were in training."
            )
        return features
    return [place[name] for name in known]


@contextmanager
def advice_on_columns(model: BaseEstimator, features: TableLike, table: Table) -> Iterator[None]:
    """Add a remedy to the model's own error, if it gets text or the wrong columns.

    `features` is the part of X's `table` that the model is given. Any other error is left as it is.
    """
    try:
        yield
    except ValueError as error:
        text = f"{error} {error.__cause__}"  # some releases name the column only in the cause
        given = Table(features)
        hidden = [name for name in table.names or () if name not in (given.names or ())]
        wanted = [name for name in hidden if repr(name) in text]
        if wanted and _MISSING_COLUMN.search(text):
            raise ValueError(
                f"The model's preprocessor asks for the column {wanted[0]!r}, which "
                "ScoreTransformer hides from the model, as it does all those in exclude, query_col "
                f"and margin_col. Take {wanted[0]!r} out of the ColumnTransformer's columns."
            ) from error
        if _REFUSED_TEXT.search(text) and not any(map(transformers_of, layers(model))):
            remedy = _remedy_for_text(given, hidden)
            raise ValueError(f"The model needs numbers ({error}). {remedy}") from error
        if _OTHER_WIDTH.search(text) and is_trained(model):
            remedy = "Hide the columns that it was not trained on, with exclude=[...]."
            raise ValueError(f"The trained model refuses X ({error}). {remedy}") from error
        raise


def _remedy_for_text(features: Table, hidden: list[ColumnKey]) -> str:
    """Advise hiding the text if it is probably just the groups, and else encoding it."""
    with_text = [
        name
        for position, name in enumerate(features.names or ())
        if any(isinstance(value, str) for value in np.asarray(features.column(position).values))
    ]
    # A name such as "remainder__sex" comes from a ColumnTransformer before this step.
    if len(with_text) == 1 and not hidden and "__" not in str(with_text[0]):
        return (
            f"If {with_text[0]!r} holds the groups, hide it from the model: "
            f"ScoreTransformer(model, exclude={with_text!r})."
        )
    return (
        "Encode the text inside ScoreTransformer, so that the re-ranker still gets the original "
        f"columns: {PREPROCESS_INSIDE}."
    )
