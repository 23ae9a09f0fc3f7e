"""Taking a climate model's run in the place of the record that was trained on."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from .._adjustment.adjustment import Adjustment, Climate, interpolated
from .._adjustment.distribution import Record
from .._cf.space.levels import at_level, axis_levels, fitted_level, levels, own_levels
from .._cf.space.scalars import scalar_coords
from .._cf.time.clock import Clock, month_names
from .._cf.time.times import YEAR
from .._cf.values.matching import match_all
from .._cf.values.quantities import recognize
from .._cf.values.steps import step_conversion
from .._cf.values.units import Conversion
from .._cf.values.values import level_of
from .._cf.variables import field_variables
from .._gaussian.support import Support
from .._geometry.regridding import regridding
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .alignment import Located, align
from .magnitudes import check_run
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray


def adjusted_variables(
    predictors: list[Variable], clock: Clock | None, historical: Fields, match: Mapping[str, str]
) -> list[Variable]:
    """Find each predictor in a climate model's historical run, and learn how to adjust it."""
    run, variables, notices = field_variables(historical, "coarse"), [], set()
    labels, wanted = zip(*((p.label, p.level) for p in predictors), strict=True)
    matched = match_all([*labels], predictors, [*wanted], run, match)
    for predictor, found in zip(predictors, matched, strict=True):
        if (climate := predictor.climate) is None:
            raise ValueError(
                "This model lacks the climate of its coarse record, as files of format version 1 "
                "do. Fit it again, and then adapt it."
            )
        array = at_level(run[found.name], found.level)
        located, label = Located.of(array), predictor.label
        if clock is None:
            _check_step(located, climate)
        variable, weights, units = bring_to(predictor, located, clock)
        monthly = climate.is_monthly
        record = read_record(located, variable.columns, clock, monthly)
        if not np.isfinite(record.values).any():
            raise ValueError(f"{found.name!r} has only missing values where {label!r} is needed.")
        regridded = record._replace(values=interpolated(weights, units, record.values))
        check_run(regridded, predictor.usual, climate, predictor.attrs.get("units", ""), found.name)
        _remember(variable, array, found.level, record)
        variable.adjustment = Adjustment.fit(weights, units, record, climate)
        variables.append(variable)
        has, needs = own_levels(array), fitted_level(predictor, predictor.level)
        if has and needs and not needs.matches(has[0]):
            warn(f"{label} was fitted at the level {needs}, but is taken from {found} at {has[0]}.")
        elif found.name != predictor.name:
            level = f" at {found.level:g}" if found.level else ""
            warn(f"{label} is taken from {found.name}{level}.")
        if climate.shared_years(record.years) is None:
            compared = "its nearest years are" if climate.whole else "all of each is"
            notices.add(
                f"The historical run shares under 10 years with the training record, so {compared} "
                "compared. Any real change between them is then taken for bias."
            )
        if located.dates is None and monthly:
            notices.add("The historical run has no dates, so all of it counts as January.")
        elif len(lacking := np.setdiff1d(climate.periods[:, 1], record.months)):
            months = month_names(lacking)
            notices.add(
                f"The historical run lacks {months}, so the nearest month's adjustment serves."
            )
    for message in sorted(notices):
        warn(message)
    return variables


def _remember(variable: Variable, array: DataArray, level: float | None, record: Record) -> None:
    """Keep the level and the size of a run's variable, to check later runs by."""
    own, pairs = own_levels(array), zip(levels(array)[1].tolist(), axis_levels(array), strict=True)
    given = [x for x, found in pairs if any(map(found.matches, own))]
    variable.level, variable.scalars = next(iter(given), level), scalar_coords(array) or None
    variable.usual = level_of(record.values)
    seasons = record._replace(times=record.times % 1)  # All years as one
    variable.climate = Climate.of(seasons, Support(), rain=False)


def _check_step(given: Located, climate: Climate) -> None:
    """Warn if a month holds far more or fewer fields than in training, as variances then differ."""
    if given.dates is None or not climate.is_monthly:
        return
    months = 12 * (given.dates.stamps // YEAR) + given.dates.months
    found, trained = np.unique(months, return_counts=True)[1].max(), climate.periods[:, 2].max()
    if not trained / 2 < found < 2 * trained:
        warn(
            f"The historical run has up to {found} fields in a month, and the training record "
            f"{trained}. Give every run at the training record's time step, or the draws are "
            "biased."
        )


def bring_to(
    fitted: Variable, given: Located, clock: Clock | None
) -> tuple[Variable, sparse.csr_array, list[float]]:
    """Describe the part of a variable that a fitted one needs, and the weights and units to it."""
    array, horizontal, name = given.array, given.horizontal, given.array.name
    label = fitted.label
    if horizontal.metric != fitted.metric:
        raise ValueError(f"Only one of {name!r} and {label!r} has latitudes and longitudes.")
    columns, weights, far = regridding(horizontal.locations, fitted.points, fitted.metric)
    if far.any():
        raise ValueError(
            f"{name!r} does not cover {far.sum():,} of the {len(far):,} cells of {label!r}, such "
            f"as {fitted.points[far][0].round(2).tolist()}. Give a larger part of the model's grid."
        )
    old, new = str(array.attrs.get("units", "")), fitted.attrs.get("units", "")
    gaps = given.dates.gaps() if given.dates is not None else np.empty(0)
    seconds = 86_400 * clock.days if clock else float(np.median(gaps)) if len(gaps) else 0
    # One length serves all months, as each month is adjusted on its own.
    found = step_conversion((str(name), array.attrs), (fitted.name or "", fitted.attrs), seconds)
    units = found and found.first
    if units is None and old and new:
        raise ValueError(
            f"{name!r} is in {old!r}, which cannot be converted to the {new!r} of {label!r}."
        )
    return Variable.of(array, horizontal, columns, label), weights, list(units or Conversion())


def read_record(given: Located, columns: Array, clock: Clock | None, monthly: bool) -> Record:
    """Read some cells of all a variable's fields, at the clock's step if there is one."""
    with warnings.catch_warnings(action="ignore"):  # The fit, or the run, tells of any averaging.
        _, starts, (source,) = align({str(given.array.name): given}, clock)
    dates = starts or given.dates
    source.keep(columns, len(given.horizontal.dims))
    values = source.read(np.arange(len(source.rows)))
    if dates is None:
        return Record(values, np.zeros(len(values)))
    times = dates.times(clock) if monthly else dates.stamps // YEAR + 1 / 24
    return Record(values, times.repeat(source.width))


def climate_of(given: Located, fitted: Variable, clock: Clock | None) -> Climate:
    """Summarise a predictor's whole record, and not only its paired days."""
    monthly = (
        given.dates is not None
        and given.dates.periodic() < 12
        and not (clock and clock.months == 12)
    )
    record = read_record(given, fitted.columns, clock, monthly)
    found = recognize(fitted.name or "", fitted.attrs, np.fmax.reduce(record.values, None))
    support = Support.of(found[1]) if found else Support()
    support = Support() if support.is_bounded and support.outside(record.values).any() else support
    return Climate.of(record, support, rain=support.strict)
