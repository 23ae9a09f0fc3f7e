"""The paper's figures, for paper_study.py."""

import numpy as np
import tasks
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from skmsbtm import MultiScaleTransportMap

COLORS = ["#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"]


def log_scores(results):
    """Log-score against the number of training fields."""
    figure = Figure(figsize=(3.3 * len(results), 3.8), layout="constrained")
    colors = dict(zip(next(iter(results.values())), COLORS, strict=False))
    for ax, (title, rows) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        best = max(rows["map"].values())
        for name, scores in rows.items():
            sizes, values = [*map(int, scores)], [*scores.values()]
            if min(values) > 5 * best > 500:
                ax.text(
                    0.98,
                    0.97,
                    f"{name}: {min(values):,.0f} or more",
                    ha="right",
                    va="top",
                    transform=ax.transAxes,
                )
            else:
                ax.semilogx(sizes, values, "o-", color=colors[name], label=name, markersize=4)
        unit = " per location" if title in ("Iberia", "France") else ""
        ax.set(title=title, xlabel="Training fields", ylabel=f"Log-score{unit} (nats)")
        ax.set_xticks(sizes, sizes)
        ax.minorticks_off()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def samples(fields, reduction, n):
    """A test field, and draws given two, one and none of its scales."""
    locations, X, _ = tasks.block_scales(fields, reduction, (3, 2))
    model, test = MultiScaleTransportMap(locations).fit(X[:n]), X[-1]
    rows = {"Test field": test}
    for label, width in {"Given 2 scales": 125, "Given 1 scale": 25}.items():
        rows[label] = np.r_[test[:width], model.sample_conditional([test[:width]], 1, 0)[0, 0]]
    rows["Given none"] = model.sample(1, 0)[0]
    figure, limit = Figure(figsize=(7, 8), layout="constrained"), np.abs(test).max()
    axes = figure.subplots(4, 3, sharex=True, sharey=True)
    for row, (label, values) in zip(axes, rows.items(), strict=True):
        for ax, scale, side in zip(row, np.split(values, [25, 125]), (5, 10, 30), strict=True):
            image = ax.imshow(
                scale.reshape(side, side), "RdBu_r", vmin=-limit, vmax=limit, extent=(0, 1, 1, 0)
            )
        row[0].set_ylabel(label)
    for ax, side in zip(axes[0], (5, 10, 30), strict=True):
        ax.set_title(f"{side} × {side}")
    figure.colorbar(image, ax=axes, shrink=0.5, label="Value")
    return figure


def ordering(model):
    """A coarse and a fine location, with what came before them and their nearest neighbours."""
    coarse, fine = (xy[order] for xy, order in zip(model.locations, model.order_, strict=True))
    panels = {
        "Coarse location 35": (coarse, 34, coarse[34], model.neighbors_[0][34]),
        "Fine location 85: coarse neighbours": (
            coarse,
            100,
            fine[84],
            model.cross_neighbors_[1][84],
        ),
        "Fine location 85: fine neighbours": (fine, 84, fine[84], model.neighbors_[1][84]),
    }
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for ax, (title, panel) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        points, earlier, here, neighbors = panel
        ax.plot(*points.T, ".", color="0.75", markersize=3, label="location")
        ax.plot(*points[:earlier].T, "ko", fillstyle="none", label="ordered earlier")
        ax.plot(*points[neighbors[:4]].T, "x", color=COLORS[4], mew=2, ms=9, label="neighbour")
        ax.plot(*here, "P", color=COLORS[1], ms=10, label="this location")
        ax.set(title=title, aspect="equal", xlabel="x", ylabel="y")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def decay(model):
    """Conditional deviations and kriging weights under the covariance exp(−d / 0.3)."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    first, second, third = figure.subplots(1, 3)
    scales = [xy[order] for xy, order in zip(model.locations, model.order_, strict=True)]
    for r, label in enumerate(["coarse", "fine"]):
        deviations, weights = [], []
        for i in range(20, len(scales[r])):
            same, cross = model.neighbors_[r][i], model.cross_neighbors_[r][i]
            points = np.vstack([scales[r][same], scales[0][cross], scales[r][i]])
            row = np.linalg.inv(np.exp(-cdist(points, points) / 0.3) + 1e-9 * np.eye(len(points)))[
                -1
            ]
            deviations.append(row[-1] ** -0.5)
            weights.append((row[:-1] / row[-1]) ** 2)
        first.loglog(model.lengthscales_[r][20:], deviations, ".", color=COLORS[r + 1], label=label)
        mean = np.mean(weights, axis=0)
        for ax, part in ((second, mean[: len(same)]), (third, mean[len(same) :])):
            ax.semilogy(np.arange(len(part)) + 1, part, "o-", color=COLORS[r + 1])
    first.set(xlabel="Length scale ℓ", ylabel="Conditional standard deviation")
    second.set(xlabel="Neighbour in the same scale", ylabel="Mean squared kriging weight")
    third.set(xlabel="Neighbour in the coarser scale", ylabel="Mean squared kriging weight")
    first.legend()
    return figure


def draw_all(results, fields, n, output):
    """Write every figure."""
    locations = [tasks.unit_grid(10, 10), tasks.unit_grid(32, 32)]
    model = MultiScaleTransportMap(locations, max_neighbors=15).fit(
        tasks.rough_fields(locations, 5)
    )
    figures = {
        "log_scores": log_scores(results),
        "samples_means": samples(fields, "mean", n),
        "samples_minima": samples(fields, "min", n),
        "ordering": ordering(model),
        "decay": decay(model),
    }
    for name, figure in figures.items():
        figure.savefig(output / f"{name}.png", dpi=90)
