"""Giving a fit new places to draw at."""

from .._utils.typing import Fields
from .downscaling import Downscaling


def transferred(state: Downscaling, places: Fields) -> Downscaling:
    """Return what draws at the places, from a copy of a fitted state."""
    raise NotImplementedError
