"""What a `Downscaler` asks of its model, and of the steps after the draw.

Results are lists, with an array for each target.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias, runtime_checkable

from .._estimator.base import MultiScaleEstimator
from .._gaussian.support import Support
from .._utils.parts import Part
from .._utils.typing import Array
from .batch import Batch

RIDGE = "ridge regression"
Baselines: TypeAlias = Callable[[Batch], list[dict[str, Array]]]  # ensembles by target and method


class Model(Part, ABC):
    """The distribution of the targets given the predictors. Each kind also has a `fit`.

    Its mean and its draws are conditional on whatever a batch says is `known`.
    """

    estimator: Any  # what the user sees as `estimator_`
    draws_per_mean: ClassVar[int] = 1  # what a mean costs

    @abstractmethod
    def mean(self, batch: Batch) -> list[Array]:
        """Return the conditional mean, as (fields, cells)."""

    @abstractmethod
    def draw(self, batch: Batch, n_samples: int, seed: int) -> list[Array]:
        """Return draws, as (fields, members, cells)."""

    @abstractmethod
    def log_density(self, batch: Batch) -> Array:
        """Return the log density of each fine field given its coarse one."""

    @abstractmethod
    def supports(self) -> list[Support]:
        """Return the values that each target can take."""

    @abstractmethod
    def estimators(self) -> list[MultiScaleEstimator]:
        """Return the fitted estimators inside."""

    @abstractmethod
    def running(self, n_jobs: int | None, verbose: int) -> Self:
        """Return a shallow copy that runs with these settings."""

    @abstractmethod
    def baselines(self, same_units: bool) -> Baselines:
        """Return the simple methods that it has to beat, given whether both sides share units."""

    @abstractmethod
    def describe(self, lags: Sequence[int], step: str) -> Iterator[str]:
        """Yield a few lines for a reader."""

    @property
    def reach(self) -> int:
        """How many steps away a known value may inform a field."""
        return 0

    def from_member(self, first: int) -> Self | None:
        """Return one whose draws start at this member, if an ensemble can come in parts."""
        return None

    def with_training_climate(self) -> Self:
        """Return one whose members all have the training climate, however uncertain that is."""
        return self

    def skill(self) -> dict[str, dict[str, float]]:
        """Return each target's held-out scores, if the fit has measured them."""
        return {}

    def importances(self) -> Array | None:
        """Return each predictor's share, as (targets, predictors, lags), if there are any."""
        return None


@runtime_checkable
class HasQuantiles(Protocol):
    """A model that knows each cell's distribution without drawing."""

    def quantiles(self, batch: Batch, levels: Array) -> list[Array]:
        """Return (fields, levels, cells)."""


class Postprocessor(Part, ABC):
    """A step after the draw. The density is that of the draws before all such steps."""

    # Whether `apply` may take quantiles for members. If not, they have to come from draws.
    takes_quantiles: ClassVar[bool] = False

    @abstractmethod
    def apply(self, draws: list[Array], batch: Batch) -> None:
        """Change (fields, members, cells) in place. No field may depend on the batch's others."""

    def apply_to_mean(self, means: list[Array], batch: Batch) -> None:
        """Do so for conditional means, which come as one member."""
        self.apply(means, batch)
