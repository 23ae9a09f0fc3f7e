"""``skmsbtm fit``."""

from argparse import Namespace

from .._cf.time.fields import all_differ, dates_along, during, time_dim
from .._cf.variables import is_dataset
from .._downscaling.downscaler import Downscaler
from .._downscaling.marginals import Marginal
from .._io.atomic import atomic
from .._io.reading import Files
from .._store.archive import save
from .._transport.estimator import MultiScaleTransportMap
from .._utils.fitted import state_of
from .._utils.typing import Fields
from .common import choose_variables, cluster, matches, named, open_sides


def _choose(arguments: Namespace, side: str, files: Files, role: str) -> Fields:
    """Open one variable, or several as a Dataset."""
    name, names = named(arguments, side), vars(arguments)[role]
    if names:
        if vars(arguments)[f"{side}_variable"]:
            raise ValueError(f"Give either --{role} or --{side}-variable.")
        return choose_variables(files, names)
    if name or len(files.names) < 2:
        return files.one(name)
    if not (arguments.unpaired and side == "coarse"):
        print(f"Using as {role}: {', '.join(files.names)}. To choose, pass --{role}.")
    return files.several()


def _marginal(arguments: Namespace) -> Marginal:
    if not arguments.bounds:
        return arguments.marginal
    if arguments.marginal != "auto":
        raise ValueError("Give either --marginal or --bounds.")
    try:
        return {
            name: [None if end == "none" else float(end) for end in ends]
            for name, *ends in arguments.bounds
        }
    except ValueError as error:
        raise ValueError(f"--bounds takes a name and two numbers, or none: {error}") from None


def _renamed(arguments: Namespace) -> dict[str, str]:
    """Match the variables that are named for each side."""
    coarse, fine = named(arguments, "coarse"), named(arguments, "fine")
    return {fine: coarse} if coarse and fine else {}


def run(arguments: Namespace) -> None:
    """Fit and save a model."""
    files, period = open_sides(arguments, arguments.output), (arguments.start, arguments.end)
    if arguments.match and not arguments.unpaired:
        raise ValueError("--match names the climate model's variables, so it needs --unpaired.")
    coarse = _choose(arguments, "coarse", files["coarse"], "predictors")
    fine = _choose(arguments, "fine", files["fine"], "targets")
    # The fine side chooses the days to learn. The coarse ones around them, and their climate, count
    # too.
    if not is_dataset(coarse) and (time := time_dim(coarse, coarse.dims)) is not None:
        coarse = coarse if all_differ(dates_along(coarse, time)) else during(coarse, period)
    fine = (
        {k: during(v, period) for k, v in fine.items()}
        if is_dataset(fine)
        else during(fine, period)
    )
    estimator = MultiScaleTransportMap(
        prior=arguments.prior,
        aggregation=arguments.aggregation,
        n_jobs=arguments.n_jobs,
        verbose=int(not arguments.quiet),
        random_state=arguments.seed,
    )
    guess = "auto" if arguments.guess == "auto" else arguments.guess == "yes"
    model = Downscaler(
        estimator, marginal=_marginal(arguments), guess=guess, conserve=arguments.conserve
    )
    model.set_params(lags=arguments.lags or "auto")
    with cluster(arguments.scheduler):
        if arguments.unpaired:
            model.fit_unpaired(coarse, fine, match=matches(arguments) or _renamed(arguments))
        else:
            model.fit(coarse, fine)
    for fitted in estimator, *state_of(model).model.estimators():
        fitted.verbose = 0
    with atomic(arguments.output, overwrite=arguments.overwrite) as scratch:
        save(model, scratch)
    for target in state_of(model).labelled.targets:  # A grid's sea is no news.
        if len(target.dims) == 1 and (lost := len(target.locations) - len(target.columns)):
            print(f"{target.label}: {lost:,} of {len(target.locations):,} locations have no data.")
    count = len(state_of(model).labelled.seen)
    print(f"Fitted {count:,} pairs of fields, and wrote {arguments.output}")
