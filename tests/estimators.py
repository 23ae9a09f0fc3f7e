"""The estimators that must all keep the contract of the base class, with quick settings."""

from functools import partial

from skmsbtm import MultiScaleTransportMap

ESTIMATORS = {
    "matern": MultiScaleTransportMap,
    "zero": partial(MultiScaleTransportMap, prior="zero"),
}
