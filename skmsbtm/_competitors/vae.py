"""The multi-scale variational autoencoder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from .._estimator.base import MultiScaleEstimator
from .._estimator.distribution import Distribution
from .._gaussian.standardization import Standardization
from .._utils.parallel import Progress, chunks, n_threads
from .._utils.parts import stored
from .._utils.random import Noise, as_seed
from .._utils.typing import Array, Locations, Seed
from .._utils.validation import check_integer, check_number
from .raster import rasterize

if TYPE_CHECKING:
    from .network import Network, Tensor

_BATCH_VALUES = 2**19  # Cells that the network holds at a time when it scores or draws.
_CHECK_EVERY = 10  # steps
_PATIENCE = 10  # checks


class MultiScaleVAE(MultiScaleEstimator["Autoencoder"]):
    """Downscale with a neural network: a convolutional variational autoencoder.

    It learns to compress each scale into a few numbers, its latent vector, and to decode them.
    All scales are decoded from all latent vectors, with independent Gaussian noise. To condition
    on coarse fields, they are encoded, and the other latent vectors come from the prior. Scores are
    importance-weighted estimates. A fifth of the training fields decides when to stop, and sets
    the noise. It needs the ``vae`` extra, and a regular grid, from which cells may be left out.

    The variational autoencoder is that of Kingma and Welling (2014), extended across scales after
    Cheng et al. (2024). The importance weighting follows Burda et al. (2015).

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
    metric : {"euclidean", "sphere"}, default="euclidean"
        Both as in `MultiScaleTransportMap`.
    latent_dim : int, default=16
        The size of the first scale's latent vector. Scale r has r times as many entries.
    batch_size : int, default=16
        Fields in each step of Adam.
    learning_rate : float, default=0.003
    max_iter : int, default=3000
        The most steps of Adam.
    n_importance_samples : int, default=500
        Latent draws behind each field's score.
    n_jobs : int, default=None
        PyTorch's threads. Its sums, and so the fit, can depend on their number.
    verbose : int, default=0
    random_state : int, Generator or RandomState, default=None
        Seeds the training, and the sampling calls that are given no seed.

    Attributes
    ----------
    n_iter_ : ndarray of shape (1,)

    Examples
    --------
    A real fit needs far more fields and steps than this one, which warns that it has not converged.

    >>> from skmsbtm import Downscaler, MultiScaleVAE
    >>> from skmsbtm.datasets import make_weather
    >>> _, weather = make_weather(12, fine_shape=(4, 4), random_state=0)
    >>> fine = weather.tasmax
    >>> coarse = fine.coarsen(lat=2, lon=2).mean()
    >>> model = Downscaler(MultiScaleVAE(max_iter=5)).fit(coarse[:10], fine[:10])
    >>> model.sample(coarse[10:], 5, random_state=0).shape
    (2, 5, 4, 4)
    """

    def __init__(
        self,
        locations: Locations = None,
        *,
        metric: str = "euclidean",
        latent_dim: int = 16,
        batch_size: int = 16,
        learning_rate: float = 0.003,
        max_iter: int = 3000,
        n_importance_samples: int = 500,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.locations = locations
        self.metric = metric
        self.latent_dim = latent_dim
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.n_importance_samples = n_importance_samples
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _fit(self, locations: list[Array], fields: list[Array]) -> "Autoencoder":
        for name in ("latent_dim", "batch_size", "max_iter", "n_importance_samples"):
            check_integer(name, getattr(self, name), 1)
        check_number("learning_rate", self.learning_rate, zero=False)
        grids = [rasterize(scale, self.metric, r) for r, scale in enumerate(locations)]
        orders = [np.lexsort(cells.T) for cells in grids]
        model = Autoencoder(
            sizes=list(map(len, orders)),
            n_iter=np.zeros(1, dtype=int),
            standardizations=list(map(Standardization.shrunk, orders, fields)),
            cells=[cells[order] for cells, order in zip(grids, orders, strict=True)],
            latent=[int(self.latent_dim) * (r + 1) for r in range(len(fields))],
            weights={},
        )
        from .network import threads

        with threads(n_threads(self.n_jobs)):
            steps, stopped = self._train(model, [y.float() for y in model.tensors(fields)])
        model.n_iter[0], model.converged = steps, [stopped]
        return model

    def _log_density(self, fields: list[Array]) -> Array:
        weights = self._state.log_weights(fields, self.n_importance_samples, self.n_jobs)
        return logsumexp(weights, axis=1) - np.log(self.n_importance_samples)

    def _train(self, model: "Autoencoder", fields: list["Tensor"]) -> tuple[int, bool]:
        """Run Adam on the evidence lower bound, and keep the weights that validate best."""
        from .network import torch

        network, rng = model.network(), np.random.default_rng(as_seed(self.random_state))
        network.initialize(rng)
        n, weights = len(fields[0]), network.weights
        held_out, train = np.split(rng.permutation(n), [min(-(-n // 5), 32)])
        held_out = np.resize(held_out, max(len(held_out), 8))  # If few, each gets several draws.
        sizes = torch.tensor(model.sizes)

        def normal(count: int) -> "Tensor":
            return torch.tensor(rng.standard_normal((count, sum(model.latent)))).float()

        parameters = [w.requires_grad_() for w in weights.values()]
        optimizer = torch.optim.Adam(parameters, self.learning_rate)
        fixed, best, stalled = normal(len(held_out)), -np.inf, 0
        with Progress(self.verbose, "Training", "steps") as progress:
            for step in range(self.max_iter):
                if step % _CHECK_EVERY == 0 or step == self.max_iter - 1:
                    with torch.no_grad():
                        errors, divergence = network.bound([y[held_out] for y in fields], fixed)
                        # The margins saw these fields, so new ones lie further from the mean.
                        variance = errors.mean(dim=0) / sizes * (n + 1) / (n - 1)
                        noise = torch.log(variance + 1e-6)
                        bound = (network.log_likelihood(errors, noise) - divergence).mean().item()
                    stalled = 0 if bound > best + 1e-3 * self.n_features_in_ else stalled + 1
                    if bound > best:
                        kept = weights | {"log_variance": noise}
                        model.weights = {key: w.detach().numpy().copy() for key, w in kept.items()}
                        best = bound
                    if stalled == _PATIENCE:
                        return step, True
                batch = rng.permutation(train)[: self.batch_size]
                errors, divergence = network.bound([y[batch] for y in fields], normal(len(batch)))
                loss = divergence - network.log_likelihood(errors, weights["log_variance"])
                optimizer.zero_grad()
                (loss.mean() / self.n_features_in_).backward()
                optimizer.step()
                progress.advance()
        return self.max_iter, False


@dataclass(kw_only=True)
class Autoencoder(Distribution, name="autoencoder"):
    """The trained network's weights, and the grids that it works on."""

    standardizations: list[Standardization] = stored("list of standardization")
    cells: list[Array] = stored("list of int[...]")
    latent: list[int] = stored("list of int")
    weights: dict[str, Array] = stored("dict of float[...]")
    core: int = stored("int", 6)  # Grids are halved until no side is longer than this.

    def note_far(self, given: list[Array]) -> None:
        self.standardizations[len(given) - 1].note_far(given[-1])

    def network(self) -> "Network":
        """Return the fitted network, in double precision."""
        from .network import Network, torch

        weights = {key: torch.tensor(w, dtype=torch.float64) for key, w in self.weights.items()}
        return Network(self.cells, self.core, self.latent, weights)

    def tensors(self, fields: list[Array]) -> list["Tensor"]:
        """Return the fields, standardised."""
        from .network import torch

        values = map(Standardization.encode, self.standardizations, fields)
        return [torch.tensor(y.T) for y in values]

    def log_weights(self, fields: list[Array], count: int, n_jobs: int | None) -> Array:
        """Return log importance weights, (fields, draws), whose mean is the lower bound."""
        from .network import threads, torch

        network, values = self.network(), self.tensors(fields)
        shape = count, sum(self.latent)
        normal = torch.tensor(np.random.default_rng(0).standard_normal(shape))
        out = np.empty((len(fields[0]), len(normal)))
        with threads(n_threads(n_jobs)):
            for j, row in enumerate(out):
                field = [y[[j]] for y in values]
                for part in chunks(count, _BATCH_VALUES // sum(self.sizes)):
                    row[part] = network.log_weights(field, normal[part]).numpy()
        return out - sum(np.log(standard.std).sum() for standard in self.standardizations)

    def draw(self, given: list[Array], noise: Noise, n_jobs: int) -> list[Array]:
        from .network import torch

        network, first = self.network(), len(given)
        z = torch.tensor(noise.normal(len(self.sizes), sum(self.latent)))
        values = self.tensors(given)
        deviations = np.exp(self.weights["log_variance"].astype(float) / 2)
        scales = range(first, len(self.sizes))
        draws = [deviations[r] * noise.normal(r, self.sizes[r]) for r in scales]
        for part in chunks(len(noise), _BATCH_VALUES // sum(self.sizes)):
            if given:
                mean, log_variance = network.encode([y[part] for y in values])
                known = z[part, : mean.shape[1]]
                known[:] = mean + torch.exp(log_variance / 2) * known
            for scale, centre in zip(draws, network.decode(z[part], first), strict=True):
                scale[part] += centre.numpy()
        return [self.standardizations[r].decode(y.T) for r, y in zip(scales, draws, strict=True)]
