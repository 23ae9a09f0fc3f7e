"""Between the user's columns and units, and a scale's ordered, standardised values."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array


@dataclass
class Margin:
    """Each ordered location's column, mean and standard deviation."""

    order: Array
    mean: Array
    std: Array

    def encode(self, fields: Array) -> Array:
        """Turn (fields, columns) into (ordered locations, fields), standardised."""
        values = fields.T[self.order]
        values -= self.mean[:, None]
        values /= self.std[:, None]
        return values

    def decode(self, values: Array) -> Array:
        """Invert `encode`."""
        values = values * self.std[:, None]
        values += self.mean[:, None]
        return self.restore(values)

    def restore(self, values: Array) -> Array:
        """Turn (ordered locations, fields) into (fields, columns)."""
        out = np.empty_like(values, order="C")
        out[self.order] = values
        return out.T
