"""Large and awkward sets of locations, start-up time, and other processors.

python benchmarks/scaling.py [size] [shapes] [startup] [processors]

Each measurement runs in a process of its own.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

SMALL_FIT = """
import numpy as np
from skmsbtm import MultiScaleTransportMap
X = np.random.default_rng(0).normal(size=(12, 60)).cumsum(axis=1)
"""
RESULTS = """
for prior in ("matern", "zero"):
    model = MultiScaleTransportMap([np.arange(10.0) * 5, np.arange(50.0)], prior=prior).fit(X[:10])
    print(*model.score_locations(X[10:]).ravel(), *model.sample(2, 0).ravel())
"""


def run(*arguments, **environment):
    """Return a Python process's output and its seconds."""
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, *arguments], env=os.environ | environment, text=True
    )
    return output, time.perf_counter() - start


def job(shape, size):
    """Print the seconds and the gigabytes of a fit to 40 fields and 10 draws."""
    import tasks

    from skmsbtm import MultiScaleTransportMap

    rng, side = np.random.default_rng(0), round(size**0.5)
    fine = tasks.unit_grid(side, side)
    if shape == "line":
        fine = np.linspace([0, 0], [1, 1], side**2)
    elif shape == "clusters":
        fine = rng.uniform(0.1, 0.9, (20, 2))[rng.integers(20, size=side**2)]
        fine += rng.normal(size=fine.shape) * 10 ** rng.uniform(-5, -2, (len(fine), 1))
    locations = [tasks.unit_grid(14, 24), fine]
    X = tasks.rough_fields(locations, 40)
    MultiScaleTransportMap().fit(X[:, :20]).sample()  # Load the kernels.
    start = time.perf_counter()
    MultiScaleTransportMap(locations, n_jobs=2).fit(X).sample_conditional(X[:1, :336], 10)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def against_a_grid(cases):
    """Print each case's cost, beside that of a grid of 100,000 locations."""
    cases = [("grid", 100_000), *cases]
    costs = np.array([run(__file__, "job", shape, str(n))[0].split() for shape, n in cases], float)
    for (shape, n), (seconds, memory) in zip(cases, costs, strict=True):
        print(
            f"{shape}, {n:,}: {seconds:.1f} s ({seconds / costs[0, 0]:.1f} times), {memory:.2f} GB"
        )


def size():
    against_a_grid([("grid", 1_000_000)])


def shapes():
    against_a_grid([("clusters", 100_000), ("line", 100_000)])


def startup():
    fit = SMALL_FIT + "MultiScaleTransportMap().fit(X)"
    with tempfile.TemporaryDirectory() as cache:
        cold = run("-c", fit + ".sample()", NUMBA_CACHE_DIR=cache)[1]
        codes = fit, "import sklearn, numba"
        warm, imports = np.median(
            [[run("-c", c, NUMBA_CACHE_DIR=cache)[1] for c in codes] for _ in range(5)], 0
        )
    print(f"cold fit and draw: {cold:.0f} s")
    print(f"warm fit: {warm:.2f} s, {warm / imports:.2f} times importing scikit-learn and numba")


def processors():
    targets = {
        "AVX2 only": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"},
        "generic": {"NUMBA_CPU_NAME": "generic"},
    }
    native = np.array(run("-c", SMALL_FIT + RESULTS)[0].split(), float)
    for name, environment in targets.items():
        other = np.array(run("-c", SMALL_FIT + RESULTS, **environment)[0].split(), float)
        print(f"{name}: fitted scores and draws differ by {np.abs(other - native).max():.1e}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["job"]:
        job(sys.argv[2], int(sys.argv[3]))
    else:
        for part in (size, shapes, startup, processors):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
