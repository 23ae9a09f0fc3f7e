"""Checks of known values that need the model."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
from sklearn.utils.validation import check_array

from .._cf.variables import is_dataset, is_labelled
from .._data.given import Offer
from .._data.plain import Matrix, index_dates
from .._data.reader import Reader
from .._data.readings import Feed
from .._model.requests import Sample
from .._postprocess.order import OrderConstraint
from .._utils.notes import gathering
from .._utils.parallel import spread_over
from .._utils.typing import Array, Fields
from .._utils.validation import unmask, warn
from .downscaling import Downscaling

GivenError: TypeAlias = float | Mapping[str, float] | None
_PROBED = 8  # steps whose values are compared with draws, where units are not stated


def offer_of(state: Downscaling, given: Fields, error: GivenError) -> Offer | None:
    """Check the arguments `given` and `given_error`."""
    if given is None:
        if error is not None:
            raise ValueError("given_error (--given-error) needs given (--given).")
        return None
    errors = errors_of(state, error)
    if is_dataset(given) and not len(given):
        return None
    if is_labelled(given) != state.schema.is_labelled:
        kind = "a DataArray or a Dataset" if state.schema.is_labelled else "a plain array"
        raise ValueError(f"given must have the form that y had at fit time, which is {kind}.")
    if not state.schema.is_labelled:
        values = check_array(
            unmask(given),
            dtype=[np.float64, np.float32],
            ensure_2d=False,
            ensure_all_finite=False,
            ensure_min_samples=0,
            ensure_min_features=0,
            input_name="given",
        )
        if not values.size:
            return None
        given = Matrix(values, index_dates(given))
    orders = [step for step in state.postprocessors if isinstance(step, OrderConstraint)]
    return Offer(given, errors, state.model.supports(), state.model.reach, orders)


def errors_of(state: Downscaling, error: GivenError) -> list[float]:
    """Return the error of each target's given values."""
    labels = [target.label for target in state.schema.targets]
    if not isinstance(error, Mapping):
        error = dict.fromkeys(labels, 0.0 if error is None else error)
    if unknown := [name for name in error if name not in labels]:
        raise ValueError(f"given_error names {unknown}, but the targets are {', '.join(labels)}.")
    for value in error.values():
        number = value.item() if getattr(value, "ndim", None) == 0 else value  # type: ignore[attr-defined]
        if isinstance(number, bool) or not (
            isinstance(number, Real) and 0 <= float(number) < np.inf
        ):
            raise ValueError(
                "given_error must be a standard deviation that is finite and not negative, or a "
                f"dict of them by target; got {value!r}."
            )
    return [float(error.get(label, 0.0)) for label in labels]


def check_units(state: Downscaling, reader: Reader) -> None:
    """Where units are not stated, compare a few given fields with free draws of the same ones."""
    if reader.given is None:
        return
    for (_, target), feed in reader.given.feeds.items():
        if feed.has_units:
            continue
        with gathering(tell=False):
            steps, values = _some_values(feed, reader.given.own)
            if not len(steps):
                continue
            batch = replace(reader, given=None).part(steps).batch()
            draws = state.running(state.n_jobs, 0).run(batch, Sample(2, 0))[target]
        _compare(feed, values, draws[np.isfinite(draws)], state.schema.is_labelled)


def _some_values(feed: Feed, own: Array) -> tuple[Array, Array]:
    """Return a few of the `own` steps that have values other than zero, and those values."""
    paired = np.flatnonzero((feed.fields[own] >= 0).any(axis=1))
    steps, found = [], [np.empty(0)]
    # Steps all over the record come first, and the rest only if those are blank.
    for step in dict.fromkeys([*paired[spread_over(len(paired), _PROBED)], *paired]):
        values = feed.values(own[[step]])[:, feed.columns.cells >= 0]
        if len(values := values[np.isfinite(values) & (values != 0)]):
            steps.append(step)
            found.append(values)
        if len(steps) * feed.fields.shape[1] >= _PROBED:
            break
    return np.sort(steps), np.concatenate(found)


def _compare(feed: Feed, values: Array, draws: Array, labelled: bool) -> None:
    """Refuse kelvin for degrees, and rain by the second for rain by the day, or the reverse."""
    if not len(draws := draws[draws != 0]):
        return
    level, usual = np.median(values), np.median(draws)
    message = (
        f"The given {feed.columns.label!r} is about {level:.4g}, where the model expects about "
        f"{usual:.4g}. Check that it is in the units of the fit"
        + ", or give both a units attribute"
        * labelled
    )
    if abs(abs(level - usual) - 273) < 40 and draws.std() < 40 and not feed.support.is_bounded:
        raise ValueError(f"{message}. One seems to be in kelvin and the other not.")
    size = np.abs(draws).mean()
    huge, tiny = abs(level) > 500 * size, np.abs(values).max() < 2e-3 * size
    if (huge or tiny) and len(np.unique(values)) > 3:  # Fewer may be drizzle, or a slip.
        raise ValueError(f"{message}.")
    if huge or np.abs(values).mean() < 4e-3 * size:  # such as metres for millimetres
        warn(f"{message}.")
