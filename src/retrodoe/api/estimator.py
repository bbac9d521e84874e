"""RODRegressor and RODClassifier, for scikit-learn's pipelines and searches."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from retrodoe.api.entry import fit_as_given
from retrodoe.arrays import Floats
from retrodoe.errors import RODError

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import multiclass, validation
except ImportError as error:
    raise ImportError(
        'The estimators need scikit-learn. Install the package with its "sklearn" extra.'
    ) from error


class _Estimator(BaseEstimator):
    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame) and any(dtype.kind not in "biuf" for dtype in X.dtypes):
            validation.validate_data(self, X, reset=reset, skip_check_array=True)
            if X.isna().any(axis=None):
                raise RODError("X has missing values (NaN). Impute them, or drop those rows.")
        else:
            X = validation.validate_data(self, X, reset=reset, ensure_min_samples=1 + reset)
        numbered = [f"x{at}" for at in range(self.n_features_in_)]
        names = [name.replace("`", "'") for name in getattr(self, "feature_names_in_", numbered)]
        return pd.DataFrame(X).set_axis(names, axis=1).reset_index(drop=True)

    def _fit(self, frame: pd.DataFrame, y: Any, sample_weight: Any, **options: Any) -> Self:
        validation.check_consistent_length(frame, y)
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        if weights is not None and weights.shape != y.shape:
            raise RODError(f"sample_weight has shape {weights.shape}; it needs one weight a row.")
        present = frame if weights is None or not weights.any() else frame[weights != 0]
        varying = [name for name in frame if present[name].nunique() > 1] or list(frame)
        response = "y"
        while response in frame:
            response += "_"
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = validation.check_random_state(seed).randint(2**31)
        self.fit_ = fit_as_given(
            f"{response} ~ " + " + ".join(f"`{name}`" for name in varying),
            frame.assign(**{response: y}),
            levels=self.levels,
            order=self.order,
            reference=self.reference,
            weights=weights,
            test_size=0,
            seed=seed,
            **options,
        )
        shares = self.fit_.importance()["split"]
        self.feature_importances_ = shares.reindex(frame.columns, fill_value=0).to_numpy()
        return self


class RODRegressor(RegressorMixin, _Estimator):
    """Retrospective Orthogonal Design as a scikit-learn regressor. Every column is a predictor.

    No test rows are held out. A frame's text and categorical columns are taken as categories. A
    column that is constant in the training rows is ignored, since a fold can make it so.

    Parameters
    ----------
    method : {"adaptive", "paper"}, default "adaptive"
        ``"paper"`` is the published procedure.
    levels : "auto", int, dict or list, default "auto"
        How many levels each predictor is cut into, as in `retrodoe.fit`.
    completion : str or list of str, default "auto"
        How empty cells are filled, as in `retrodoe.fit`.
    order : int, default 2
        The highest order of interaction retained.
    reference : {"marginal", "uniform"}, default "marginal"
        What each level weighs: its part of the rows, or the same as every other.
    random_state : int, RandomState or None, default 0
        Gives the `seed` of `retrodoe.fit`.

    Attributes
    ----------
    fit_ : Fit
        The whole result, for its tables and figures.
    feature_importances_ : numpy.ndarray
        Each column's share, with an even part of each of its interactions.

    Examples
    --------
    >>> import retrodoe as rod
    >>> data = rod.datasets.simulate("LINEAR", 200)  # y = 3 x1 + 2 x2 + noise
    >>> model = rod.RODRegressor().fit(data[["x1", "x2"]], data["y"])
    >>> int(model.feature_importances_.argmax())
    0
    """

    def __init__(
        self,
        *,
        method: str = "adaptive",
        levels: Any = "auto",
        completion: Any = "auto",
        order: int = 2,
        reference: str = "marginal",
        random_state: Any = 0,
    ) -> None:
        self.method = method
        self.levels = levels
        self.completion = completion
        self.order = order
        self.reference = reference
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RODRegressor":
        """Fit the surface to all the rows.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The predictors, without missing values.
        y : array_like
            The response.
        sample_weight : array_like, optional
            Sampling weights. A weight of 2 is not the same as a repeated row.

        Returns
        -------
        RODRegressor
            This estimator.

        Examples
        --------
        >>> import retrodoe as rod
        >>> rod.RODRegressor().fit([[0], [0], [1], [1]], [1, 2, 5, 6]).fit_.n
        4
        """
        frame = self._frame(X, reset=True)
        y = validation.check_array(
            validation.column_or_1d(y, warn=True), ensure_2d=False, input_name="y"
        )
        return self._fit(frame, y, sample_weight, method=self.method, completion=self.completion)

    def predict(self, X: Any) -> Floats:
        """The mean response at new rows.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The same columns as were fitted.

        Returns
        -------
        numpy.ndarray
            A value for each row.

        Examples
        --------
        >>> import retrodoe as rod
        >>> rod.RODRegressor().fit([[0], [0], [1], [1]], [1, 2, 5, 6]).predict([[0], [1]])
        array([1.5, 5.5])
        """
        validation.check_is_fitted(self)
        return self.fit_.predict(self._frame(X, reset=False))


class RODClassifier(ClassifierMixin, _Estimator):
    """Retrospective Orthogonal Design as a scikit-learn classifier, for two classes.

    It is `retrodoe.fit` with ``family="binomial"``, and takes its columns as `RODRegressor` does.

    Parameters
    ----------
    levels : "auto", int, dict or list, default "auto"
        How many levels each predictor is cut into, as in `retrodoe.fit`.
    order : int, default 2
        The highest order of interaction retained.
    reference : {"marginal", "uniform"}, default "marginal"
        What each level weighs: its part of the rows, or the same as every other.
    random_state : int, RandomState or None, default 0
        Gives the `seed` of `retrodoe.fit`.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted. The second is the event.
    fit_ : Fit
        The whole result, for its tables and figures.
    feature_importances_ : numpy.ndarray
        Each column's share of the log odds, with an even part of each of its interactions.

    Examples
    --------
    >>> import retrodoe as rod
    >>> data = rod.datasets.simulate("LINEAR", 200)  # y = 3 x1 + 2 x2 + noise
    >>> model = rod.RODClassifier().fit(data[["x1"]], data["y"] > 0)
    >>> model.classes_.tolist()
    [False, True]
    """

    def __init__(
        self,
        *,
        levels: Any = "auto",
        order: int = 2,
        reference: str = "marginal",
        random_state: Any = 0,
    ) -> None:
        self.levels = levels
        self.order = order
        self.reference = reference
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RODClassifier":
        """Fit the log odds to all the rows.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The predictors, without missing values.
        y : array_like
            Each row's class, of two.
        sample_weight : array_like, optional
            Sampling weights. A weight of 2 is not the same as a repeated row.

        Returns
        -------
        RODClassifier
            This estimator.

        Examples
        --------
        >>> import retrodoe as rod
        >>> X, y = [[0]] * 30 + [[1]] * 30, ["a"] * 25 + ["b"] * 30 + ["a"] * 5
        >>> rod.RODClassifier().fit(X, y).fit_.family
        'binomial'
        """
        frame = self._frame(X, reset=True)
        y = validation.check_array(
            validation.column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y"
        )
        multiclass.check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        weights = np.asarray(0 if sample_weight is None else sample_weight, float)
        weighed = weights.shape == y.shape and weights.any()
        count = len(np.unique(codes[weights != 0] if weighed else codes))
        if len(classes) > 2 or count < 2:
            found = f"{len(classes)} classes" if len(classes) > 2 else "one class with any weight"
            raise RODError(f"Only binary classification is supported, and y has {found}.")
        self._fit(frame, codes, sample_weight, family="binomial")
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log odds of the second class.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The same columns as were fitted.

        Returns
        -------
        numpy.ndarray
            A value for each row.

        Examples
        --------
        >>> import retrodoe as rod
        >>> X, y = [[0]] * 30 + [[1]] * 30, ["a"] * 25 + ["b"] * 30 + ["a"] * 5
        >>> (rod.RODClassifier().fit(X, y).decision_function([[0], [1]]) > 0).tolist()
        [False, True]
        """
        validation.check_is_fitted(self)
        return self.fit_.predict(self._frame(X, reset=False), scale="link")

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The same columns as were fitted.

        Returns
        -------
        numpy.ndarray
            Rows by the two `classes_`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> X, y = [[0]] * 30 + [[1]] * 30, ["a"] * 25 + ["b"] * 30 + ["a"] * 5
        >>> rod.RODClassifier().fit(X, y).predict_proba([[0]]).round(1)
        array([[0.8, 0.2]])
        """
        return np.asarray(special.expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: Any) -> Any:
        """The likelier class.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            The same columns as were fitted.

        Returns
        -------
        numpy.ndarray
            A label for each row.

        Examples
        --------
        >>> import retrodoe as rod
        >>> X, y = [[0]] * 30 + [[1]] * 30, ["a"] * 25 + ["b"] * 30 + ["a"] * 5
        >>> rod.RODClassifier().fit(X, y).predict([[0], [1]]).tolist()
        ['a', 'b']
        """
        is_event = self.decision_function(X) > 0
        return self.classes_[is_event.astype(int)]
