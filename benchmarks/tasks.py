"""The benchmark tasks: which fields train, which test, and where they lie."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from skmsbtm.datasets import coarsen, load_north_america


@dataclass
class Task:
    """Training and test fields, one per row, with the coarsest scale's columns first."""

    locations: list[np.ndarray]
    train: np.ndarray
    test: np.ndarray
    metric: str = "euclidean"

    @property
    def n_coarse(self) -> int:
        """The number of columns before the finest scale."""
        return self.train.shape[1] - len(self.locations[-1])


def _mesh(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).astype(float)


def _flat(grids: np.ndarray) -> np.ndarray:
    return grids.reshape(len(grids), -1).astype(float)


def read_pair(coarse: Path, fine: Path, variable: str) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the locations and values of two files' complete cells, at the fine file's times."""
    sides = [xr.load_dataset(path.resolve(strict=True))[variable] for path in (coarse, fine)]
    sides[0] = sides[0].sel(time=sides[1].time)
    locations, values = [], []
    for side in sides:
        fields = _flat(side.transpose("time", "lat", "lon").values)
        complete = np.isfinite(fields).all(axis=0)
        locations.append(_mesh(side.lat.values, side.lon.values).reshape(-1, 2)[complete])
        values.append(fields[:, complete])
    return locations, np.hstack(values)


def iberia(folder: Path, n: int, variable: str = "tas") -> Task:
    """NCEP reanalysis to E-OBS, on winter days four days apart."""
    files = folder / "iberia_coarse_ncep.nc", folder / "iberia_fine_eobs025.nc"
    locations, X = read_pair(*files, variable)
    days = np.random.default_rng(0).permutation(np.arange(0, 720, 4))[:n] if n <= 180 else range(n)
    return Task(locations, X[days], X[724:903:4], "sphere")


def france(folder: Path, n: int = 18) -> Task:
    """ARPEGE to AROME sea-level pressure, with every fourth hour held out."""
    files = folder / "france_coarse_arpege.nc", folder / "france_fine_arome.nc"
    locations, X = read_pair(*files, "psl")
    train = np.delete(X, np.s_[2::4], axis=0)
    hours = np.sort(np.random.default_rng(0).permutation(18)[:n])
    return Task(locations, train[hours], X[2::4], "sphere")


def north_america(n: int, *, warming: bool = False) -> Task:
    """4 × 4 block means to annual temperatures; with `warming`, tested on 2080 to 2099."""
    fine, fine_xy = load_north_america()
    coarse, coarse_xy = coarsen(fine, fine_xy, 4)
    X, years = np.hstack([_flat(coarse), _flat(fine)]), np.random.default_rng(0).permutation(140)
    locations = [coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)]
    return Task(locations, X[years[:n]], X[-20:] if warming else X[years[100:]], "sphere")


def block_scales(
    fine: np.ndarray, reduction: str, factors: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Coarsen NR900 fields repeatedly. Also return which columns the coarser ones leave free."""
    grids, meshes = [fine], [_mesh(np.linspace(0, 1, 30), np.linspace(0, 1, 30))]
    free = []
    for factor in factors:
        free.insert(0, np.ones(grids[0].shape[1:], dtype=bool))
        free[0][::factor, ::factor] = False
        grid, mesh = coarsen(grids[0], meshes[0], factor, getattr(np, reduction))
        grids, meshes = [grid, *grids], [mesh, *meshes]
    free.insert(0, np.ones(grids[0].shape[1:], dtype=bool))
    return (
        [mesh.reshape(-1, 2) for mesh in meshes],
        np.hstack([_flat(grid) for grid in grids]),
        np.concatenate([mask.ravel() for mask in free]),
    )


def keep_columns(locations: list[np.ndarray], keep: np.ndarray) -> list[np.ndarray]:
    """Return the locations of the columns that a mask keeps."""
    masks = np.split(keep, np.cumsum([len(scale) for scale in locations])[:-1])
    return [scale[mask] for scale, mask in zip(locations, masks, strict=True)]


def blocks(folder: Path, n: int, reduction: str, factors: tuple[int, ...] = (3,)) -> Task:
    """Block means or minima to NR900, less the first cell of each block."""
    locations, X, free = block_scales(np.load(folder / "nr900.npz")["fields"], reduction, factors)
    return Task(keep_columns(locations, free), X[:n, free], X[-50:, free])


def gcm(folder: Path, n: int) -> Task:
    """The paper's 50 CanESM2 fields, as one scale."""
    file = np.load(folder / "paper_gcm.npz")
    X, held_out = _flat(file["gcm"]), [44, 33, 27, 1, 10, 18, 12, 29, 37, 47]
    return Task([file["gcm_locations"]], np.delete(X, held_out, axis=0)[:n], X[held_out])


def rough_fields(locations: list[np.ndarray], n: int) -> np.ndarray:
    """Return n rough, skewed random fields on the unit square, seen at every scale's locations."""
    rng, size = np.random.default_rng(0), 1024
    points = np.concatenate(locations).T * (size * 0.7)
    frequency = np.hypot(*np.meshgrid(np.fft.rfftfreq(size), np.fft.fftfreq(size)))
    amplitude = (frequency**2 + (2 / size) ** 2) ** -0.75
    X = np.empty((n, points.shape[1]))
    for field in X:
        grid = np.fft.irfft2(amplitude * np.fft.rfft2(rng.standard_normal((size, size))))
        field[:] = map_coordinates(grid, points, order=1) / np.sqrt(np.mean(amplitude**2))
        field += 0.1 * field**2 + 0.02 * rng.standard_normal(len(field))
    return X


def unit_grid(rows: int, columns: int) -> np.ndarray:
    """Return the centres of a grid of cells on the unit square."""
    axes = (np.arange(rows) + 0.5) / rows, (np.arange(columns) + 0.5) / columns
    return _mesh(*axes).reshape(-1, 2)


def paper_size() -> Task:
    """336 + 78,400 locations and 40 training fields, as in the paper's climate application."""
    locations = [unit_grid(14, 24), unit_grid(280, 280)]
    X = rough_fields(locations, 50)
    return Task(locations, X[:40], X[40:])
