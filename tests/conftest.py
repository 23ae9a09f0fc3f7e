from functools import partial

import pytest

from skmsbtm import Downscaler, MultiScaleTransportMap
from tests import weather
from tests.arrays import COARSE, FINE
from tests.estimators import ESTIMATORS
from tests.fields import LOCATIONS, TRAIN

MAKERS = ESTIMATORS | {"linear": partial(MultiScaleTransportMap, linear=True)}


@pytest.fixture(scope="session", params=MAKERS.values(), ids=MAKERS)
def make(request):
    """Each estimator's constructor in turn."""
    return request.param


@pytest.fixture(scope="session")
def fitted(make):
    """Each estimator, fitted to the shared fields. Tests must not change it."""
    return make(LOCATIONS).fit(TRAIN)


@pytest.fixture(scope="session")
def downscaler():
    """A Downscaler fitted to the first 16 of the shared labelled fields."""
    return Downscaler().fit(COARSE[:16], FINE[:16])


@pytest.fixture(scope="session")
def chain():
    """A Downscaler fitted to the first 400 days of the simulated record."""
    return weather.fit(weather.PREDICTORS, weather.TARGETS[weather.EARLY])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    """Skip a test that needs PyTorch where that extra is not installed."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name == "torch":
            pytest.skip("needs PyTorch")
        raise


pytest_runtest_call = pytest_runtest_setup
