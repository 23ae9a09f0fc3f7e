"""Bringing several predictors onto one sequence of steps, and pairing targets with it."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._cf.space.levels import levels
from .._cf.space.positions import Horizontal, locate
from .._cf.time.clock import Clock, Dates
from .._cf.time.fields import all_differ, field_coords, field_dims, positions, time_dim, with_time
from .._cf.time.time_axes import END, START
from .._cf.time.times import span
from .._cf.values.units import is_amount
from .._utils.optional import require
from .._utils.parallel import as_slice
from .._utils.typing import Array, Dims
from .._utils.validation import warn
from .pairing import pair
from .source import Source

if TYPE_CHECKING:
    from xarray import DataArray


class Located(NamedTuple):
    """A variable with the dimensions of its fields first, and of those, time first."""

    array: DataArray
    dims: Dims
    horizontal: Horizontal
    dates: Dates | None
    single: bool  # whether its date was a scalar

    @classmethod
    def of(cls, array: DataArray, dated: bool = True) -> Located:
        """Find a variable's cells and fields."""
        horizontal, given = locate(array), array.dims
        array, time = with_time(array, horizontal.dims) if dated else (array, None)
        array, dims = field_dims(array, horizontal.dims)
        if not array.size:
            raise ValueError(f"{array.name!r} holds no field. Check the selected period.")
        dates = None if time is None else Dates.of(array, time)
        return cls(array, dims, horizontal, dates, time is not None and time not in given)

    def seconds(self, step: Clock | None) -> Array | float:
        """Return the length of the `step` that each date lies in, or 0 if it is not known."""
        if step is None or self.dates is None:
            return 86_400 * step.days if step else 0
        return step.seconds_in(step.floor(self.dates))


def locate_sides(
    coarse: list[DataArray], fine: list[DataArray], *, joint: bool, dated: bool
) -> tuple[list[Located], list[Located]]:
    """Locate the predictors and the targets. `joint` ones are paired here, by their labels."""
    if joint and fine:
        both = pair(coarse[0], fine[0], (locate(coarse[0]).dims, locate(fine[0]).dims))
        return [Located.of(both[0], False)], [Located.of(both[1], False)]
    for array in fine:
        if len(levels(array)[1]) > 1:
            raise ValueError(f"The target {array.name!r} has several levels. Make each a variable.")
    return [Located.of(array, dated) for array in coarse], list(map(Located.of, fine))


def frame_of(located: Located) -> DataArray:
    """Return an array with the labels of some fields, whose values take no room."""
    array, dims = located.array, located.dims
    values = np.broadcast_to(0, array.shape[: len(dims)])
    return require("xarray", "climate").DataArray(values, field_coords(array, dims), dims)


def dates_of(frame: DataArray) -> Dates | None:
    """Return the dates of a frame's first dimension, if it has any."""
    return Dates.of(frame, frame.dims[0]) if time_dim(frame, frame.dims[:1]) is not None else None


def align(
    predictors: dict[str, Located], clock: Clock | None
) -> tuple[DataArray, Dates | None, list[Source]]:
    """Return the labels and the starts of the steps that all predictors have, and their sources.

    A predictor with shorter steps is averaged, or summed.
    """
    widest = max(predictors, key=lambda name: len(predictors[name].dims))
    frame, sources = frame_of(predictors[widest]), []
    starts, rows = (None, {}) if clock is None else _common_steps(predictors, clock)
    for name, located in predictors.items():
        array = located.array if name == widest else _conformed(name, located, frame, bool(clock))
        sources.append(source := Source.of(array, frame.dims))
        if clock is not None:
            source.rows, source.summed = rows[name], is_amount(name, array.attrs)
            if source.summed and source.rows.shape[1] > 1:
                _check_cover(name, located, clock, source.rows[0])
    return frame[as_slice(rows[widest][:, 0])] if rows else frame, starts, sources


def _check_cover(name: str, located: Located, clock: Clock, rows: Array) -> None:
    """Warn if the bounds of some totals leave gaps in the step that they are summed into."""
    if START in (array := located.array).coords and array[START].ndim:
        lengths = (array[END].values - array[START].values)[rows[rows >= 0]].astype("m8[s]")
        if (share := lengths.astype(float).sum() / (86_400 * clock.days)) < 0.9:
            warn(
                f"The totals of {name!r} cover only {share:.0%} of each {clock}, so their sum is "
                "too small. Give all of them."
            )


def _common_steps(predictors: dict[str, Located], clock: Clock) -> tuple[Dates, dict[str, Array]]:
    """Return the starts of the common steps, and each predictor's rows for them."""
    found = {name: _group(name, located, clock) for name, located in predictors.items()}
    stamps = {name: starts.stamps for name, (starts, _) in found.items()}
    first = next(iter(found.values()))[0]
    common = first.take(np.isin(first.stamps, reduce(np.intersect1d, stamps.values())))
    if not len(common.stamps):
        spans = ", ".join(f"{name} has {span(times)}" for name, times in stamps.items())
        raise ValueError(f"The predictors have no common times: {spans}.")
    rows = {name: found[name][1][positions(stamps[name], common.stamps)] for name in found}
    if (count := len(reduce(np.union1d, stamps.values()))) > len(common.stamps):
        short = ", ".join(name for name, times in stamps.items() if len(times) < count)
        warn(f"{count - len(common.stamps):,} steps are left out, because they lack {short}.")
    if finer := [name for name in rows if rows[name].shape[1] > 1]:
        warn(
            f"{', '.join(finer)}: the steps are shorter than the targets', so each {clock} gets "
            "their mean, or the sum of an amount. Incomplete ones are left out."
        )
    return common, rows


def _group(name: str, located: Located, clock: Clock) -> tuple[Dates, Array]:
    """Return the starts of a predictor's steps, and the rows of each, padded with −1."""
    dates = located.dates
    if dates is None:
        raise ValueError(f"The model knows the seasons and needs dates, but {name!r} has none.")
    if not all_differ(dates.stamps):
        raise ValueError(f"Dates repeat in {name!r}. Give each once.")
    gaps, starts = dates.gaps(), clock.floor(dates)
    if dates.periodic() > clock.months or (
        clock.days < 1 and len(gaps) > 2 and not np.ptp(dates.time_of_day())
    ):
        raise ValueError(
            f"The targets have a step of one {clock}, but {name!r} has a longer one. Give it at "
            "the targets' step, or fit on targets that are averaged to its own."
        )
    if all_differ(starts.stamps):
        return starts, np.arange(len(starts.stamps))[:, None]
    order = np.argsort(dates.stamps)
    stamps, first, counts = np.unique(starts.stamps[order], return_index=True, return_counts=True)
    whole = counts >= np.round(clock.seconds_in(starts._replace(stamps=stamps)) / np.median(gaps))
    if not whole.any():
        raise ValueError(f"{name!r} does not cover one whole {clock}, which is the targets' step.")
    place = np.arange(counts.max())
    rows = np.where(
        place < counts[:, None], order[np.minimum(first[:, None] + place, len(order) - 1)], -1
    )
    return starts._replace(stamps=stamps[whole]), rows[whole]


def _conformed(name: str, located: Located, frame: DataArray, dated: bool) -> DataArray:
    """Give a predictor the frame's dimensions. One that has no members serves them all."""
    array = located.array
    if dated and located.dims[0] != frame.dims[0]:
        array = array.swap_dims({located.dims[0]: frame.dims[0]})
    for dim in frame.dims[dated:]:
        if dim not in array.dims:
            array = array.drop_vars([dim], errors="ignore").expand_dims({dim: frame.sizes[dim]})
        elif not np.array_equal(array[dim], frame[dim]):
            raise ValueError(f"The predictors differ along {dim!r}, {name!r} among them.")
    if odd := set(array.dims) - {*frame.dims, *located.horizontal.dims}:
        raise ValueError(
            f"The predictor {name!r} has the dimension {odd.pop()!r}, unlike the others."
        )
    return array.transpose(*frame.dims, ...)


def paired(
    frame: DataArray, starts: Dates | None, target: Located, clock: Clock | None
) -> tuple[Array, Array]:
    """Return the flat positions of the fields that a frame and a target share, on each side."""
    sides = [x.copy(data=np.arange(x.size).reshape(x.shape)) for x in (frame, frame_of(target))]
    if clock is not None and starts is not None:
        if target.dates is None:
            raise ValueError(f"The predictors have dates, but {target.array.name!r} has none.")
        stamps = clock.floor(target.dates).stamps
        if not all_differ(stamps):
            raise ValueError(f"{target.array.name!r} has several fields for one {clock}.")
        common, *rows = np.intersect1d(starts.stamps, stamps, return_indices=True)
        if not len(common):
            raise ValueError(
                f"There are no common times: the coarse side has {span(starts.stamps)}, and "
                f"{target.array.name!r} {span(stamps)}."
            )
        # Time is settled, and `pair` does the rest.
        for i, side in enumerate(sides):
            along = [
                name for name, c in side.coords.items() if side.dims[0] in c.dims or not c.dims
            ]
            sides[i] = side[rows[i]].drop_vars(along).rename({side.dims[0]: "time"})
    left, right = pair(sides[0], sides[1], ((), ()))
    return left.values.ravel(), right.values.ravel()
