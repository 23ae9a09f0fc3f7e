"""``skmsbtm predict``."""

from argparse import Namespace

from .._model.requests import Mean, Quantiles
from .streaming import downscale_files


def run(arguments: Namespace) -> None:
    """Write the conditional mean, or quantiles."""
    levels = sorted(arguments.quantiles or ())  # CF wants a coordinate to be monotonic.
    downscale_files(arguments, Quantiles.of(levels, "--quantiles") if levels else Mean())
