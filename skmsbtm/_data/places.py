"""Places to draw at, and the static covariates that they share with the training locations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._cf.variables import variable
from .._utils.typing import Array, Fields
from .variable import Variable


class Places(NamedTuple):
    """One target at new places. The height, if both sides have one, is the first covariate."""

    target: Variable  # with the new grid. Its columns are the places that get draws.
    names: list[str]  # of the covariates. "height" is in metres.
    new: Array  # (columns, covariates), finite
    old: Array  # (training columns, covariates), in the same units, with NaN where one is lacking


def read_places(places: Fields, origins: list[Variable]) -> list[Places]:
    """Describe each trained target at the places."""
    raise NotImplementedError
