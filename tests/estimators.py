"""The estimators that must all keep the contract of the base class, with quick settings."""

from functools import partial

from skmsbtm import NARGP, HierarchicalKriging, MaternBlockGP, MultiScaleTransportMap, MultiScaleVAE

ESTIMATORS = {
    "matern": MultiScaleTransportMap,
    "zero": partial(MultiScaleTransportMap, prior="zero"),
    "block": MaternBlockGP,
    "kriging": HierarchicalKriging,
    "nargp": NARGP,
    "vae": partial(MultiScaleVAE, learning_rate=0.01, n_importance_samples=20, random_state=0),
}
