"""Giving a fit new places to draw at."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._cf.space.positions import Horizontal
from .._cf.time.fields import positions
from .._cf.values.units import ratio
from .._chain.chain import Chain
from .._data.placement import find_sites, is_grid
from .._data.places import Places, read_places
from .._data.variable import Variable
from .._geometry.layout import arrange
from .._geometry.metric import unit_vectors
from .._geometry.neighbors import nearest_distance
from .._postprocess.order import OrderConstraint
from .._transfer.carrier import Carrier
from .._transfer.examples import Examples
from .._transfer.network import Network
from .._transfer.noise import ErrorNoise
from .._utils.fitted import state_of
from .._utils.parallel import Progress, single_blas, spread_over
from .._utils.typing import Fields
from .._utils.validation import warn
from .carried import Carried
from .downscaling import Downscaling
from .two_scale import TwoScale

_EARTH = 6371.0  # km
_LAPSE_RATE = -6.5  # K per km, of the standard atmosphere
_FEW_STATIONS = 10
_FAR = 2.0  # times the largest usual distance between stations
_BEYOND = 0.3  # km of height, or of four standard deviations of another covariate


def untransferred(state: Downscaling) -> Downscaling:
    """Return the fit that draws at the training locations."""
    return state.model.source if isinstance(state.model, Carried) else state


def with_source(state: Downscaling, source: Downscaling) -> Downscaling:
    """Put another source, such as an adapted one, behind a transfer's places."""
    schema = replace(source.labelled, targets=state.schema.targets, origins=source.schema.targets)
    return replace(state, schema=schema, model=replace(cast(Carried, state.model), source=source))


@single_blas
def transferred(state: Downscaling, places: Fields) -> Downscaling:
    """Return what draws at the places, from a copy of a fitted state."""
    source = untransferred(state)
    origins, found = source.schema.targets, read_places(places, source.schema.targets)
    grid, carriers, problems = found[0].target, [], dict[str, None]()
    order = arrange([grid.points], grid.metric, state.n_jobs)[0].order
    with Progress(state.verbose, "Transferring", total=2 * len(order) * len(found)) as progress:
        for i, (origin, new) in enumerate(zip(origins, found, strict=True)):
            network = _network(origin, new)
            problems |= dict.fromkeys(_doubts(network, new, origin.metric))
            slopes = np.zeros(len(new.names))
            slopes[:1] = _lapse_rate(origin) * (new.names[:1] == ["height"])
            learnt = _examples(source, i), source.model.supports()[i], slopes
            carriers.append(
                Carrier.fit(origin.label, network, *learnt, order, state.n_jobs, progress)
            )
    for problem in {text.partition(":")[0]: text for text in problems}.values():
        warn(problem)
    dependence = source.model.dependence if isinstance(source.model, Chain) else None
    sequences = dependence is not None and source.schema.clock is not None
    model = Carried(source, carriers, ErrorNoise.of(dependence, sequences), found[0].names)
    if state.verbose:
        print(*model.left_out(), sep="\n")
    schema = replace(source.labelled, targets=[new.target for new in found], origins=origins)
    orders = {(*s.targets,): s for s in source.postprocessors if isinstance(s, OrderConstraint)}
    cells = np.arange(len(order))
    steps = [replace(step, cells=[cells] * len(step.targets)) for step in orders.values()]
    return Downscaling(schema, model, [*steps], None, state.n_jobs, state.verbose)


def _examples(source: Downscaling, i: int) -> Examples:
    """Return the training fields that a model has kept of a target."""
    if isinstance(model := source.model, Chain):
        return Examples.of_chain(model.targets[i])
    kept = cast(TwoScale, model).fields
    fields = state_of(model.estimator).training_fields() if kept is None else kept
    return Examples.of_fields(
        fields[:, -len(source.schema.targets[i].columns) :], model.supports()[i]
    )


def _lapse_rate(target: Variable) -> float:
    """Return the slope by height that is expected before any station is seen."""
    name, attrs = target.label.lower(), target.attrs
    usual = name.removesuffix("min").removesuffix("max") in ("t", "tas", "t2m", "tg", "tn", "tx")
    if attrs.get("standard_name", "air_temperature" * usual) != "air_temperature":
        return 0.0
    return _LAPSE_RATE * (ratio("K", attrs.get("units", "K")) or 0.0)


def _network(origin: Variable, new: Places) -> Network:
    """Lay out both sides in kilometres, or in the units of their plane."""
    sphere, grid = origin.metric == "sphere", new.target
    old, points = (_EARTH * unit_vectors(v.points) if sphere else v.points for v in (origin, grid))
    holders = np.full(len(origin.columns), -1)
    if is_grid(grid) and not is_grid(origin):
        stations = Horizontal(("station",), origin.points, origin.metric)
        holders = positions(grid.columns, find_sites(grid, stations, {}))
    by_height = new.names[:1] == ["height"]
    return Network.of(origin.label, old, points, new.old, new.new, by_height, holders)


def _doubts(network: Network, new: Places, metric: str) -> list[str]:
    """Say where the stations tell little."""
    (old, known), (points, covariates), found = network.stations, network.places, []
    size, units = len(points), " km" * (metric == "sphere")
    if lacking := np.isnan(new.old).any(axis=1).sum():
        found.append(
            f"Some training locations are not used: {lacking:,} lack {' or '.join(new.names)}."
        )
    if len(old) < _FEW_STATIONS:
        found.append(
            f"There are few training locations: {len(old)} say little of the places between them, "
            "and of how large the errors are there."
        )
    distances = network.spacing * nearest_distance(old, points)
    between = nearest_distance(old, old[spread_over(len(old), 10_000)], 2)
    limit = _FAR * network.spacing * max(np.quantile(between, 0.95), 1)
    if count := (distances > limit).sum():
        found.append(
            f"Some places are far from all training locations: {count:,} of {size:,} lie over "
            f"{limit:.3g}{units} from the nearest, and up to {distances.max():.3g}{units}. The "
            "skill at left-out stations does not hold there."
        )
    for name, here, there, unit in zip(
        new.names, covariates.T, known.T, network.units, strict=True
    ):
        words = ("above the highest", "below the lowest")
        for side, excess in zip(words, (here - there.max(), there.min() - here), strict=True):
            if count := (excess > _BEYOND).sum():
                m = " m" * (name == "height")
                found.append(
                    f"Some places' {name} is far {side} of the training locations: {count:,} of "
                    f"{size:,} exceed it by over {_BEYOND * unit:.4g}{m}, and by up to "
                    f"{excess.max() * unit:.4g}{m}. Their values are extrapolated."
                )
    return found
