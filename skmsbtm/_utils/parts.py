"""How a part of a model says what it stores.

A part is a dataclass whose `stored` fields each have a kind:

    bool, int, float, text      one value
    int[rows, 2], float[...]    an array. Within a part, one name stands for one length
    number[rows]                an array of either of those types
    sparse                      a matrix in compressed rows
    value                       any nesting of numbers, text, arrays and random generators
    estimator, or a part's name that part; a|b is either
    list of K, dict of K        several of the kind K
    K?                          K, or nothing

A constant that shapes results is a stored field with a default. A later default then cannot alter
a saved model.
"""

import dataclasses
from typing import Any, ClassVar, Self, cast

PARTS: dict[str, type["Part"]] = {}


def stored(kind: str, default: Any = dataclasses.MISSING, *, key: str | None = None) -> Any:
    """Declare a field that is saved. After a rename, `key` keeps its name in the file."""
    return dataclasses.field(default=default, metadata={"kind": kind, "key": key})


class Part:
    """A piece of a fitted model that can be saved under its `name`."""

    part_name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.part_name, PARTS[name] = name, cls

    @classmethod
    def declared(cls) -> dict[str, tuple[str, str]]:
        """Return the attribute and the kind of each key in the file."""
        return {
            entry.metadata["key"] or entry.name: (entry.name, entry.metadata["kind"])
            for entry in dataclasses.fields(cast(Any, cls))
            if entry.metadata
        }

    def entries(self) -> dict[str, Any]:
        """Return the values to save, by attribute."""
        return {name: getattr(self, name) for name, _ in self.declared().values()}

    @classmethod
    def from_entries(cls, **entries: Any) -> Self:
        """Invert `entries`."""
        return cls(**entries)
