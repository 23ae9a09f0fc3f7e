"""What a report was made from."""

from typing import Any, NamedTuple

import numpy as np

from .._cf.time.times import span
from .._data.variable import Variable
from .._downscaling.downscaling import Downscaling
from .._evaluation.statistics import Draws
from .._version import __version__
from .methods import locations_of, methods, name_of, references

_UNKNOWN = "not recorded in this model"


class Provenance(NamedTuple):
    """A model, and the command that tried it."""

    state: Downscaling
    command: str
    files: dict[str, list[str]]  # by their role, such as "model" or "coarse"
    dates: dict[str, str]  # likewise, such as "testing"
    draws: Draws
    source: str = ""  # what the observations say of their origin

    @property
    def training(self) -> str | None:
        """The period of training, which older models and fields without dates lack."""
        stamps = self.state.labelled.trained
        return span(np.array(stamps)) if len(stamps) else None

    @property
    def periods(self) -> dict[str, str]:
        """The dates that are known, by their heading."""
        dates = {"training": self.training, **self.dates}
        return {role.capitalize(): period for role, period in dates.items() if period}

    @property
    def seconds(self) -> float:
        """How long a time step lasts, or 0 if that varies or is not known."""
        step = self.state.labelled.step
        return step.seconds if step and not step.months else 0

    @property
    def _variables(self) -> dict[str, list[Variable]]:
        schema = self.state.labelled
        sides = {"predictors": schema.predictors, "climate_model": list(schema.run)}
        return {key: side for key, side in (sides | {"targets": schema.targets}).items() if side}

    def figures(self) -> dict[str, Any]:
        """Return it all, for scripts."""
        variables = {
            key: [
                {"name": name_of(v), "units": v.attrs.get("units"), "locations": len(v.columns)}
                for v in side
            ]
            for key, side in self._variables.items()
        }
        return {
            "version": __version__,
            "command": self.command,
            "files": self.files,
            "source": self.source or None,
            "variables": variables,
            "dates": {"training": self.training, **self.dates},
            "training_fields": len(self.state.labelled.seen) or None,
            "seed": self.draws.seed,
            "members": self.draws.n_samples,
            "methods": (text := methods(self.state)),
            "references": references(text),
        }

    def in_short(self) -> str:
        """Return one line, for a figure."""
        dates = "".join(f" {role}: {period}." for role, period in self.periods.items())
        return f"skmsbtm {__version__}.{dates} {self.draws.n_samples} members."

    def rows(self) -> dict[str, list[str]]:
        """Return lines for a reader, by their heading."""
        rows = {"Software": [f"skmsbtm {__version__}"], "Command": [self.command]}
        for role, paths in self.files.items():
            rows[f"{role.capitalize()} file" + "s" * (len(paths) > 1)] = paths
        if self.source:
            rows["Source"] = [self.source]
        for key, side in self._variables.items():
            rows[key.replace("_", " ").capitalize()] = list(map(_described, side))
        for role, period in {"training": self.training or _UNKNOWN, **self.dates}.items():
            rows[f"{role.capitalize()} dates"] = [period]
        return rows | {"Members": [str(self.draws.n_samples)], "Seed": [str(self.draws.seed)]}


def _described(variable: Variable) -> str:
    words = variable.attrs.get("long_name"), variable.attrs.get("units"), locations_of(variable)
    return f"{name_of(variable)}: {', '.join(filter(None, words))}"
