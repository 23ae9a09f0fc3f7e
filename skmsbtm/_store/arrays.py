"""The arrays that a manifest's tree names."""

import math
import zipfile
from typing import Any, TypeAlias

import numpy as np

from .._utils.parallel import chunks
from .._utils.typing import Array

Node: TypeAlias = Any  # JSON
_READ_BYTES = 2**20  # at a time, so that no array is held twice


class Arrays:
    """An archive's arrays, and those that an upgrade has read or made."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._kept = archive, dict[str, Array]()

    def take(self, name: str, code: str, shape: list[int]) -> Array:
        """Return an array. Each member is read once, so the total is as the archive declares."""
        if name in self._kept:
            return self._kept[name]
        member, dtype = self._archive.NameToInfo.pop(name), np.dtype(code)
        if dtype.kind not in "biufcSUMm" or math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError("an array is not of its declared size")
        raw = np.empty(member.file_size, np.uint8)
        with self._archive.open(member) as file:
            for part in chunks(len(raw), _READ_BYTES):
                raw.data[part] = file.read(part.stop - part.start)
        return raw.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)

    def read(self, node: Node) -> Array:
        """Return a node's array, and keep it for the decoder."""
        values = self._kept[node["array"][0]] = self.take(*node["array"])
        return values

    def add(self, values: Array) -> Node:
        """Return a node for a new array."""
        self._kept[name := f"new {len(self._kept)}"] = values
        return {"array": [name, values.dtype.str, list(values.shape)]}
