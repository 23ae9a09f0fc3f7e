"""The paper's study: the map with both priors against its four competitors.

    python benchmarks/paper_study.py DATA_FOLDER [-o output/study] [--quick]

Each score is saved as it comes, so a second run resumes. Figures are negative log densities of
all scales; lower is better. doc/competitors.rst gives the protocol.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import paper_figures
import tasks

import skmsbtm
from skmsbtm.datasets import make_nr900

MODELS = {
    "map": skmsbtm.MultiScaleTransportMap,
    "map, paper's prior": partial(skmsbtm.MultiScaleTransportMap, prior="zero"),
    "Matérn": skmsbtm.MaternBlockGP,
    "kriging": skmsbtm.HierarchicalKriging,
    "NARGP": skmsbtm.NARGP,
    "VAE": partial(skmsbtm.MultiScaleVAE, random_state=0),
}


def log_score(make, task):
    """Fit on the training fields, and return the test fields' mean negative log density."""
    return -make(task.locations, metric=task.metric).fit(task.train).score(task.test)


def simulation(fields, reduction, n_test, make, n):
    """Score the 900 free cells of three scales, each standardised with all fields."""
    locations, X, free = tasks.block_scales(fields, reduction, (3, 2))
    std = X.std(axis=0, ddof=1)
    if isinstance(make(), skmsbtm.MaternBlockGP):
        # It needs the whole grids and their averages intact, and leaves out the same cells itself.
        return log_score(make, tasks.Task(locations, X[:n], X[-n_test:])) - np.log(std[free]).sum()
    X = ((X - X.mean(axis=0)) / std)[:, free]
    return log_score(make, tasks.Task(tasks.keep_columns(locations, free), X[:n], X[-n_test:]))


def ensemble(folder, make, n):
    """Score the GCM fields in units of their training standard deviations, as the paper does."""
    task = tasks.gcm(folder, n)
    return log_score(make, task) - np.log(task.train.std(axis=0, ddof=1)).sum()


def pair(load, folder, make, n):
    """Score a real pair, per location."""
    task = load(folder, n)
    return log_score(make, task) / task.train.shape[1]


def experiments(folder, fields, quick):
    """Return each experiment's scoring function and numbers of training fields."""
    sizes, n_test = ([5, 10], 3) if quick else ([5, 10, 20, 30, 50, 100, 200], 50)
    result = {
        "block means": (partial(simulation, fields, "mean", n_test), sizes),
        "block minima": (partial(simulation, fields, "min", n_test), sizes),
    }
    if not quick:
        result["GCM"] = partial(ensemble, folder), [5, 10, 20, 40]
        result["Iberia"] = partial(pair, tasks.iberia, folder), [5, 10, 20, 40]
        result["France"] = partial(pair, tasks.france, folder), [5, 10, 18]
    return result


def run(plan, models, path):
    """Compute the scores that `path` does not hold yet, and return them all."""
    results = json.loads(path.read_text()) if path.exists() else {}
    for experiment, (score, sizes) in plan.items():
        for name, make in models.items():
            # The Matérn model leaves out a cell per block, so its score there would not compare.
            if name == "Matérn" and experiment in ("Iberia", "France"):
                continue
            for n in sizes:
                if str(n) in results.get(experiment, {}).get(name, {}):
                    continue
                try:
                    value = float(score(make, n))
                except FileNotFoundError as error:
                    print(f"{experiment}, {name}: skipped: {error}")
                    break
                results.setdefault(experiment, {}).setdefault(name, {})[str(n)] = value
                path.with_suffix(".tmp").write_text(json.dumps(results, indent=1))
                path.with_suffix(".tmp").replace(path)
                print(f"{experiment}, {name}, n = {n}: {value:.5g}", flush=True)
    return results


def table(results):
    """Lay the scores out as text."""
    lines = []
    for experiment, rows in results.items():
        lines.append(f"\n{experiment:20s}" + "".join(f"{'n = ' + n:>10s}" for n in rows["map"]))
        for name, scores in rows.items():
            lines.append(f"{name:20s}" + "".join(f"{value:10.5g}" for value in scores.values()))
    return "\n".join(lines) + "\n"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("output/study"))
    parser.add_argument("--quick", action="store_true", help="a small run that needs no data")
    arguments = parser.parse_args(argv)
    folder, quick, models = arguments.folder, arguments.quick, MODELS
    output = arguments.output / "quick" if quick else arguments.output
    output.mkdir(parents=True, exist_ok=True)
    if quick or not (folder / "nr900.npz").exists():
        print("Simulating NR900 afresh.")
        fields = make_nr900(250, random_state=0)[0]
    else:
        fields = np.load(folder / "nr900.npz")["fields"]
    if quick:
        models = {
            name: partial(
                make, **({"n_importance_samples": 20} if name == "VAE" else {"tol": 1e-3})
            )
            for name, make in MODELS.items()
        }
    results = run(experiments(folder, fields, quick), models, output / "scores.json")
    (output / "table.txt").write_text(table(results), encoding="utf-8")
    print(table(results))
    paper_figures.draw_all(results, fields, 10 if quick else 50, output)
    print(f"Wrote the table and the figures to {output}")


if __name__ == "__main__":
    main()
