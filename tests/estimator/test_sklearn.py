import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmsbtm import Downscaler, MultiScaleTransportMap
from tests.estimators import ESTIMATORS
from tests.fields import LOCATIONS, TEST, TRAIN, X

NAMES = [f"cell {i}" for i in range(45)]


# The checks set max_iter to 5, and some fit small integers, of which many are zero.
@pytest.mark.filterwarnings("ignore:.*(exactly zero|often near zero)")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*taken to lie on a line")
@parametrize_with_checks(
    [Downscaler(), Downscaler(guess=True), *(make() for make in ESTIMATORS.values())]
)
def test_estimator_checks(estimator, check):
    if type(estimator).__name__ == "MultiScaleVAE":
        pytest.importorskip("torch")
    check(estimator)


def test_pipeline_under_cross_validation(make, fitted):
    pipeline = make_pipeline(FunctionTransformer(np.log), make(LOCATIONS))
    scores = cross_val_score(pipeline, np.exp(X), cv=3)
    assert_allclose(scores[2], fitted.score(TEST), rtol=1e-6)


def test_grid_search_with_process_workers():
    model = MultiScaleTransportMap(LOCATIONS, n_jobs=2)
    search = GridSearchCV(model, {"max_neighbors": [0, 5]}, cv=3, n_jobs=2).fit(X)
    assert search.best_params_ == {"max_neighbors": 5}
    assert search.best_score_ == cross_val_score(search.best_estimator_, X, cv=3).mean()


def test_clones_and_pickles_give_the_same_draws(fitted):
    expected = fitted.sample(3, random_state=0)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).sample(3, random_state=0), expected)
    assert_array_equal(clone(fitted).fit(TRAIN).sample(3, random_state=0), expected)


def test_data_frames(make, fitted):
    model = make([pd.DataFrame(scale) for scale in LOCATIONS])
    model.fit(pd.DataFrame(TRAIN, columns=NAMES))
    test = pd.DataFrame(TEST, columns=NAMES)
    assert_allclose(model.score(test), fitted.score(TEST))
    expected = fitted.predict_conditional(TEST[:, :9])
    assert_allclose(model.predict_conditional(test[NAMES[:9]]), expected)
    with pytest.raises(ValueError, match="feature names"):
        model.score(test[NAMES[::-1]])
    with pytest.raises(ValueError, match="feature names"):
        model.predict_conditional(test[NAMES[8::-1]])


def test_pandas_output_round_trips():
    model = MultiScaleTransportMap(LOCATIONS).set_output(transform="pandas")
    Z = model.fit_transform(pd.DataFrame(TRAIN, columns=NAMES))
    assert list(Z.columns) == NAMES
    assert_allclose(model.inverse_transform(Z), TRAIN, atol=1e-8)
