"""Hierarchical kriging (Han and Görtz, 2012) and NARGP (Perdikaris et al., 2017).

In both, a scale depends on the one before through z, that scale's posterior mean at its locations.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._gaussian.standardization import Standardization
from .._utils.parallel import Progress, thread_map
from .._utils.parts import stored
from .._utils.random import Noise
from .._utils.typing import Array
from .gaussian import Gaussian, GaussianEstimator
from .process import Process

_PATHS = 8


@dataclass(kw_only=True)
class Recursion(Gaussian, name="recursion"):
    """Each scale is β·z plus a process. Values and z are standardised, as (locations, fields)."""

    processes: list[Process] = stored("list of process")
    # Monte Carlo paths through the scales: stratified normals, the same for every field.
    paths: Array = stored("float[scales, paths]")

    def fit(self, fields: list[Array], settings: GaussianEstimator, progress: Progress) -> Self:
        """Fit the processes, coarse to fine."""
        values, solutions = self._encode(fields), []
        inputs: list[Array] = []
        for process, y in zip(self.processes, values, strict=True):
            inputs.append(self._input(values, inputs, y.shape[1], settings.n_jobs))
            solution, _ = process.fit(y, inputs[-1], settings.max_iter, settings.tol, progress)
            solutions.append(solution)
        return self.record(solutions)

    def attributes(self) -> dict[str, Any]:
        first, *later = self.processes
        theta = [first.theta(), *(process.theta() | {"beta": process.beta} for process in later)]
        return super().attributes() | {"theta_": theta}

    def _encode(self, fields: list[Array]) -> list[Array]:
        return list(map(Standardization.encode, self.standardizations, fields))

    def _input(self, values: list[Array], inputs: list[Array], k: int, n_jobs: int | None) -> Array:
        """Return z for the scale that follows those of `inputs`, for k fields."""
        r = len(inputs)
        mean, std, later = np.zeros((self.sizes[r], k)), np.zeros((self.sizes[r], 1)), []
        for q, process in enumerate(self.processes[:r]):
            interpolate = process.interpolator(self.processes[r].points)
            remainder = values[q] - process.beta * inputs[q]
            if process.product:
                later.append((q, interpolate, remainder))
            else:
                kriged, std = interpolate(remainder)
                mean = process.beta * mean + kriged

        def propagate(run: slice) -> Array:
            field = run.start
            centres, spreads = mean[:, [field]], std
            for q, interpolate, remainder in later:
                paths = centres + spreads * self.paths[q]
                known, z = remainder[:, [field]], inputs[q][:, field]
                results = [interpolate(known, np.r_[z, path]) for path in paths.T]
                centres, spreads = (np.hstack(part) for part in zip(*results, strict=True))
                centres += self.processes[q].beta * paths
            return centres.mean(axis=1, keepdims=True).repeat(run.stop - field, axis=1)

        return np.hstack(thread_map(propagate, _runs(values[:r]), n_jobs)) if later else mean

    def _inputs(self, values: list[Array], n_jobs: int | None = None) -> list[Array]:
        inputs: list[Array] = []
        for y in values:
            inputs.append(self._input(values, inputs, y.shape[1], n_jobs))
        return inputs

    def log_conditionals(self, fields: list[Array], n_jobs: int | None) -> Array:
        values, scores = self._encode(fields), []
        for r, z in enumerate(self._inputs(values, n_jobs)):

            def score(run: slice, r: int = r, z: Array = z) -> Array:
                return self._log_normal(*self.processes[r].whiten(values[r][:, run], z[:, run]))

            scores.append(np.hstack(thread_map(score, self._shared(r, z), n_jobs)))
        log_stds = [np.log(standard.std).sum() for standard in self.standardizations]
        return np.transpose(scores) - log_stds

    def draw(self, given: list[Array], noise: Noise, n_jobs: int) -> list[Array]:
        values = self._encode(given)
        inputs = self._inputs(values)
        for r in range(len(given), len(self.sizes)):
            normal = self.inflation * noise.normal(r, self.sizes[r]).T
            z, color = self._input(values, inputs, len(noise), None), self.processes[r].color
            runs = [color(normal[:, run], z[:, run]) for run in self._shared(r, z)]
            values.append(np.hstack(runs))
            inputs.append(z)
        return [self.standardizations[r].decode(values[r]) for r in range(len(given), len(values))]

    def _shared(self, r: int, z: Array) -> list[slice]:
        """Return the runs of fields that share one covariance."""
        return _runs([z if self.processes[r].product else z[:0]])


def _runs(values: list[Array]) -> list[slice]:
    """Return the runs of equal fields."""
    changes = np.flatnonzero(np.diff(np.vstack(values), axis=1).any(axis=0)) + 1
    edges = [0, *changes.tolist(), values[0].shape[1]]
    return list(map(slice, edges[:-1], edges[1:]))


class _Recursive(GaussianEstimator):
    _nonlinear: bool

    def _fit(self, locations: list[Array], fields: list[Array]) -> Recursion:
        layouts, shared = self._prepare(locations, fields)
        processes = [Process.start(s, product=self._nonlinear and s.offset > 0) for s in layouts]
        strata = ndtri((np.arange(_PATHS) + 0.5) / _PATHS)
        paths = np.array([np.random.default_rng(r).permutation(strata) for r in range(len(fields))])
        with Progress(self.verbose, "Fitting", "steps") as progress:
            return Recursion(processes=processes, paths=paths, **shared).fit(fields, self, progress)


class HierarchicalKriging(_Recursive):
    """Downscale by interpolating the coarse field, scaling it, and adding correlated noise.

    Each scale is a multiple of the kriged scale before it, plus a Gaussian process. That has an
    exponential covariance, with a range for each axis and a nugget, which is uncorrelated noise. It
    is exact up to 64 locations. Beyond, each location depends on its nearest neighbours alone
    (Vecchia's approximation).

    The method is hierarchical kriging (Han and Görtz, 2012).

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
    metric : {"euclidean", "sphere"}, default="euclidean"
        Both as in `MultiScaleTransportMap`.
    max_iter : int, default=200
    tol : float, default=1e-7
        The limits of L-BFGS, the second in nats per value.
    n_jobs, verbose, random_state
        As in `MultiScaleTransportMap`.

    Attributes
    ----------
    theta_ : list of dict
        Each scale's parameters, for standardised values on a domain whose diagonal is one.
        "beta" is the multiple.
    n_iter_ : ndarray of shape (n_scales,)

    Examples
    --------
    >>> from skmsbtm import Downscaler, HierarchicalKriging
    >>> from skmsbtm.datasets import make_weather
    >>> _, weather = make_weather(12, fine_shape=(4, 4), random_state=0)
    >>> fine = weather.tasmax
    >>> coarse = fine.coarsen(lat=2, lon=2).mean()
    >>> model = Downscaler(HierarchicalKriging()).fit(coarse[:10], fine[:10])
    >>> model.sample(coarse[10:], 5, random_state=0).shape
    (2, 5, 4, 4)
    """

    _nonlinear = False


class NARGP(_Recursive):
    """Downscale as `HierarchicalKriging` does, but with a nonlinear response to the coarse field.

    Each scale is a Gaussian process in space and in the kriged value of the scale before.
    The covariance is k_a·k_x + k_x′ plus a nugget, where k_a acts on the kriged value and all three
    are exponential. The mean is a fitted multiple of the kriged value; with a mean of zero, the
    predicted field would be climatology. With more than two scales, the uncertainty of the kriged
    value is propagated by Monte Carlo. The processes are exact up to 64 locations, and use
    Vecchia's factorisation beyond.

    NARGP is the nonlinear autoregressive Gaussian process of Perdikaris et al. (2017).

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
    metric : {"euclidean", "sphere"}, default="euclidean"
        Both as in `MultiScaleTransportMap`.
    max_iter : int, default=200
    tol : float, default=1e-7
        The limits of L-BFGS, the second in nats per value.
    n_jobs, verbose, random_state
        As in `MultiScaleTransportMap`.

    Attributes
    ----------
    theta_ : list of dict
        Each scale's parameters, for standardised values on a domain whose diagonal is one.
    n_iter_ : ndarray of shape (n_scales,)

    Examples
    --------
    >>> from skmsbtm import Downscaler, NARGP
    >>> from skmsbtm.datasets import make_weather
    >>> _, weather = make_weather(12, fine_shape=(4, 4), random_state=0)
    >>> fine = weather.tasmax
    >>> coarse = fine.coarsen(lat=2, lon=2).mean()
    >>> model = Downscaler(NARGP()).fit(coarse[:10], fine[:10])
    >>> model.sample(coarse[10:], 5, random_state=0).shape
    (2, 5, 4, 4)
    """

    _nonlinear = True
