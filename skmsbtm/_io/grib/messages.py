"""What the messages of a GRIB file hold, and whether any is lost."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._utils.optional import require
from ..._utils.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray

_PADDING = 120  # bytes, to a multiple of which ECMWF fills its messages
_MONTHLY = ("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean", "em")  # types of seasonal statistics


class Field(NamedTuple):
    """Where a field is kept, and what it stands for. Times are in seconds since 1970."""

    path: Path
    place: int | tuple[int, int]  # One message may hold several fields.
    kind: tuple[int, str, str]  # the parameter, the kind of level, and the kind of step
    grid: str
    number: int
    level: float
    made: int
    start: int
    end: int
    earlier: Field | None = None  # the part of a running total that lies before `start`

    def _message(self) -> Any:
        return _stream(self.path)[self.place]

    def described(self) -> DataArray:
        """Return the field with its name, attributes and positions."""
        dataset = require("xarray", "climate").open_dataset(
            [self._message()], engine="cfgrib", indexpath=None, decode_timedelta=False
        )
        (array,) = dataset.data_vars.values()
        return array.drop_vars(["time", "step", "valid_time", "number"], errors="ignore")

    def read(self, shape: tuple[int, ...]) -> tuple[Array, float]:
        """Return the values in the order of `described`, flattened, and the error of packing."""
        message, cfgrib = self._message(), require("cfgrib", "grib")
        values = np.array(cfgrib.dataset.get_values_in_order(message, shape), float, ndmin=1)
        values[values == cfgrib.messages.MISSING_VAUE_INDICATOR] = np.nan
        if message["gridType"].startswith("regular") and message["jPointsAreConsecutive"]:
            values = values.reshape(shape, order="F").ravel()
        return values, message.get("packingError", 0.0) if message.get("bitsPerValue") else 0.0


def _stream(path: Path) -> Any:
    return require("cfgrib", "grib").messages.FileStream(str(path), errors="raise")


def fields_in(path: Path) -> list[Field]:
    """List a file's fields. No index is written beside it."""
    keys, fields, spans = require("cfgrib", "grib").cfmessage, [], {}
    with path.open("rb") as file:
        for place, message in _stream(path).items():
            made = keys.from_grib_date_time(message)
            start, end = (
                made + round(3600 * keys.from_grib_step(message, f"{key}:int"))
                for key in ("startStep", "endStep")
            )
            # A seasonal forecast's monthly mean has only the month's end as its step.
            if (month := message.get("verifyingMonth", 0)) and message["dataType"] in _MONTHLY:
                first = np.datetime64(f"{month // 100:04d}-{month % 100:02d}")
                start, end = (first + np.array([0, 1], "m8[M]")).astype("M8[s]").view(int).tolist()
            kind = message["paramId"], message["typeOfLevel"], message["stepType"]
            labels = message.get("number", 0), message.get("level:float", 0.0)
            grid = message["md5GridSection"]
            fields.append(Field(path, place, kind, grid, *labels, made, start, end))
            if isinstance(place, int):
                file.seek(place + 8)  # In GRIB 2, "totalLength" counts only one of several fields.
                stated = int.from_bytes(file.read(8), "big")
                spans[place] = stated if message["edition"] == 2 else message["totalLength"]
    # ecCodes skips whatever is no message: bulletin headers and padding, but also lost fields.
    ends = [0, *(start + length for start, length in spans.items())]
    for end, start in zip(ends, [*spans, path.stat().st_size], strict=True):
        if start - end >= max(_PADDING, min(spans.values())):
            raise ValueError(f"the {start - end:,} bytes from byte {end:,} on hold no message")
    return fields
