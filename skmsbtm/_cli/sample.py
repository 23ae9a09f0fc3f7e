"""``skmsbtm sample``."""

from argparse import Namespace

from .._model.requests import Sample
from .._utils.random import as_seed
from .._utils.validation import check_integer
from .streaming import downscale_files


def run(arguments: Namespace) -> None:
    """Write draws."""
    check_integer("--n-samples", arguments.n_samples, 1)
    downscale_files(arguments, Sample(arguments.n_samples, as_seed(arguments.seed)))
