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
from .._geometry.metric import in_kilometres
from .._geometry.neighbors import nearest_distance
from .._postprocess.order import OrderConstraint
from .._transfer.carrier import Carrier
from .._transfer.examples import Examples
from .._transfer.network import Network
from .._transfer.noise import ErrorNoise
from .._utils.fitted import state_of
from .._utils.parallel import Progress, single_blas, spread_over
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .carried import Carried
from .downscaling import Downscaling
from .two_scale import TwoScale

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
    grid, carriers, told = found[0].target, [], set[str]()
    order = arrange([grid.points], grid.metric, state.n_jobs)[0].order
    with Progress(state.verbose, "Transferring", total=2 * len(order) * len(found)) as progress:
        for i, (origin, new) in enumerate(zip(origins, found, strict=True)):
            network = _network(origin, new)
            for doubt, details in _doubts(network, new, origin.metric).items():
                if doubt not in told:  # Targets have much the same stations.
                    warn(f"{doubt}: {details}")
                    told.add(doubt)
            learnt = _examples(source, i), source.model.supports()[i], _slopes(origin, new.names)
            task = origin.label, network, *learnt, order, state.n_jobs, progress
            carriers.append(Carrier.fit(*task))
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
    size = len(source.schema.targets[i].columns)
    return Examples.of_fields(fields[:, -size:], model.supports()[i])


def _slopes(target: Variable, covariates: list[str]) -> Array:
    """Return those that are expected before any station is seen: air cools with height."""
    stem, attrs = target.label.lower().removesuffix("min").removesuffix("max"), target.attrs
    usual = "air_temperature" if stem in ("t", "tas", "t2m", "tg", "tn", "tx") else ""
    is_air = attrs.get("standard_name", usual) == "air_temperature"
    slope = _LAPSE_RATE * (ratio("K", attrs.get("units", "K")) or 0.0) * is_air
    return slope * np.array([name == "height" for name in covariates], float)


def _network(origin: Variable, new: Places) -> Network:
    """Lay out both sides in kilometres, or in the units of their plane."""
    grid = new.target
    old, points = (in_kilometres(v.points, origin.metric) for v in (origin, grid))
    holders = np.full(len(origin.columns), -1)
    if is_grid(grid) and not is_grid(origin):
        stations = Horizontal(("station",), origin.points, origin.metric)
        holders = positions(grid.columns, find_sites(grid, stations, {}))
    by_height = new.names[:1] == ["height"]
    return Network.of(origin.label, old, points, new.old, new.new, by_height, holders)


def _doubts(network: Network, new: Places, metric: str) -> dict[str, str]:
    """Say where the stations tell little, with the details of each doubt."""
    (old, known), (points, covariates), found = network.stations, network.places, {}
    size, km = len(points), " km" * (metric == "sphere")
    if lacking := np.isnan(new.old).any(axis=1).sum():
        found["Some training locations are not used"] = (
            f"{lacking:,} of {len(new.old):,} have no {' or '.join(new.names)}."
        )
    if len(old) < _FEW_STATIONS:
        found["There are few training locations"] = (
            f"{len(old)} say little of the places between them, and of the errors there."
        )
    distances = network.spacing * nearest_distance(old, points)
    between = nearest_distance(old, old[spread_over(len(old), 10_000)], 2)
    limit = _FAR * network.spacing * max(np.quantile(between, 0.95), 1)
    if count := (distances > limit).sum():
        found["Some places are far from all training locations"] = (
            f"{count:,} of {size:,} lie over {limit:.4g}{km} from the nearest, and up to "
            f"{distances.max():.4g}{km}. The skill at left-out stations does not hold there."
        )
    for k, (name, unit) in enumerate(zip(new.names, network.units, strict=True)):
        here, there, m = covariates[:, k], known[:, k], " m" * (name == "height")
        sides = {"above the highest": here - there.max(), "below the lowest": there.min() - here}
        for side, excess in sides.items():
            if count := (excess > _BEYOND).sum():
                found[f"Some places' {name} is far {side} of the training locations"] = (
                    f"{count:,} of {size:,} exceed it by over {_BEYOND * unit:.4g}{m}, and by up "
                    f"to {excess.max() * unit:.4g}{m}. Their values are extrapolated."
                )
    return found
