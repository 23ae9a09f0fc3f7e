"""Recognising the minimum, the mean and the maximum of one quantity."""

import re

import numpy as np

from .._cf.values.units import temperature_scale
from .._data.variable import Variable
from .._model.tiles import READ_VALUES, Tiles
from .._postprocess.order import OrderConstraint
from .._utils.parallel import spread_over
from .._utils.typing import Array
from .._utils.validation import warn

_RANKS = {"min": 0, "minimum": 0, "mean": 1, "avg": 1, "max": 2, "maximum": 2}
_USUAL = {"tn": ("t", 0), "tg": ("t", 1), "tx": ("t", 2), "mn2t": ("t2m", 0), "mx2t": ("t2m", 2)}
_WORD = "|".join(sorted(_RANKS, reverse=True))
_MOST_CROSSING = 0.2


def _by_name(target: Variable) -> tuple[str, int]:
    """Return the quantity and the rank that a name such as "tasmax" or "min_temp" stands for."""
    name = str(target.name).lower()
    found = re.fullmatch(rf"(?P<stem>.+?)_?(?P<word>{_WORD})", name)
    found = found or re.fullmatch(rf"(?P<word>{_WORD})_?(?P<stem>.+)", name)
    return (found["stem"], _RANKS[found["word"]]) if found else _USUAL.get(name, (name, 1))


def _by_attributes(target: Variable) -> tuple[str, int]:
    method = re.search(rf"time: *({_WORD})", target.attrs.get("cell_methods", ""))
    if not method:
        return f"{target.name} alone", 1
    return target.attrs.get("standard_name", ""), _RANKS[method[1]]


def find_orders(
    targets: list[Variable], fine: list[Tiles], cells: list[Array]
) -> list[OrderConstraint]:
    """Return the groups of targets whose order draws keep, and tell the user."""
    if len(targets) < 2:
        return []
    scales = [temperature_scale(target.attrs.get("units", "")) for target in targets]
    found: list[OrderConstraint] = []
    rows = spread_over(fine[0].shape[0], np.clip(READ_VALUES // fine[0].shape[1], 8, 200))
    values = [tiles.read(rows=rows) for tiles in fine]
    for describe in _by_attributes, _by_name:
        groups: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for i, (quantity, rank) in enumerate(map(describe, targets)):
            groups.setdefault((quantity, scales[i][0]), []).append((rank, i))
        for group in groups.values():
            ranks, members = zip(*sorted(group), strict=True)
            order = OrderConstraint(
                list(members), [scales[i][1] for i in members], [cells[i] for i in members]
            )
            # Two temperatures at different heights share a standard name, but no order.
            valid = 1 < len(ranks) == len(set(ranks)) and order.crossing(values) < _MOST_CROSSING
            if valid and not any({*members} < {*other.targets} for other in found):
                found = [other for other in found if not {*members} & {*other.targets}] + [order]
    for order in found:
        names = " <= ".join(str(targets[i].name) for i in order.targets)
        warn(f"The order {names} was recognised, and every draw keeps it.")
    return found
