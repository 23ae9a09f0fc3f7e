"""A pandas table of sites, as a Dataset of stations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._utils.optional import require
from ..headings import quantity, role, title
from .covariates import height_rank
from .positions import is_planar

if TYPE_CHECKING:
    from xarray import Dataset

_DEGREES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
_DATES = {"time", "year", "month", "day"}


def column_role(heading: str) -> str | None:
    """Do as `role` does, for a table that may have projected positions, and no dates."""
    name = quantity(heading)[0]
    if name in ("place", "location", "town", "city"):
        return "station"
    if height_rank(heading, {}) is not None:
        return "height"
    return role(heading) or ("axis" if is_planar(name) else None)


def from_table(table: Any) -> Dataset:
    """Return a station for each row, or in a table of readings, for each name and position."""
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index()
    elif table.index.inferred_type == "string" and "station" not in map(role, map(str, table)):
        table = table.rename_axis("station").reset_index()
    table = table.rename(columns=lambda heading: str(heading).strip())
    if table.columns.has_duplicates:
        raise ValueError(
            f"Two columns are called {table.columns[table.columns.duplicated()][0]!r}."
        )
    roles = {heading: column_role(heading) for heading in table}
    for axis in _DEGREES:
        if len(both := [heading for heading in roles if roles[heading] == axis]) > 1:
            raise ValueError(f"The columns {' and '.join(both)} are both a {axis!r}. Drop one.")
    keys = [heading for heading, kind in roles.items() if kind in ("station", "axis", *_DEGREES)]
    if keys and _DATES & {*roles.values()}:
        groups = table.groupby(keys, sort=False, dropna=False, observed=True)
        varying = (groups.nunique() > 1).any()
        dropped = [h for h in varying.index[varying] if roles[h] != "height"]
        table = groups.last().drop(columns=dropped).reset_index()
    dataset = require("xarray", "climate").Dataset()
    for heading, column in table.items():
        kind, (name, units) = roles[heading], quantity(heading)
        attrs = {"units": units} if units else {}
        if kind == "station":
            name = name if "station" in dataset.coords else "station"
            whole = column.dtype.kind in "iu"
            labels = (
                column.to_numpy() if whole else column.astype("string").fillna("").to_numpy(str)
            )
            dataset.coords[name] = "station", labels
        elif kind in _DEGREES:
            radians = {"units": "radian"} if title(heading)[1].startswith("rad") else {}
            dataset.coords[kind] = "station", _numbers(column), _DEGREES[kind] | radians
        elif kind == "axis":
            dataset.coords[name] = "station", _numbers(column), attrs
        elif (kind == "height" or column.dtype.kind in "fiu") and name not in dataset.variables:
            name = title(heading)[0] if title(heading)[0].isidentifier() else name
            dataset[name] = "station", _numbers(column), attrs
    return dataset


def _numbers(column: Any) -> Any:
    try:
        return require("pandas", "climate").to_numeric(column).astype(float).to_numpy()
    except (TypeError, ValueError) as error:
        raise ValueError(f"The column {column.name!r} must hold plain numbers: {error}.") from None
