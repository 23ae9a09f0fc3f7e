"""The map's fits under Dask, on one worker and on two. Each worker has one thread.

python benchmarks/workers.py
"""

import time
import warnings

import joblib
import numpy as np
import tasks
from distributed import Client, LocalCluster

from skmsbtm import MultiScaleTransportMap

OPTIONS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


def transport_map(n, side):
    locations = [tasks.unit_grid(14, 24), tasks.unit_grid(side, side)]
    X = tasks.rough_fields(locations, n)
    return lambda: [[*own.values()] for own in MultiScaleTransportMap(locations).fit(X).theta_][1]


def warm_up():
    """Load the kernels."""
    with warnings.catch_warnings(action="ignore"):
        transport_map(70, 20)()


def main():
    works = {
        "map, 200 fields of 10,000": transport_map(200, 100),
        "map, 40 fields of 78,400": transport_map(40, 280),
    }
    seconds, results = {name: [] for name in works}, {}
    for count in (1, 2):
        with (
            LocalCluster(n_workers=count, **OPTIONS) as cluster,
            Client(cluster) as client,
            warnings.catch_warnings(action="ignore"),
        ):
            client.run(warm_up)
            warm_up()
            for name, work in works.items():
                start = time.perf_counter()
                with joblib.parallel_config("dask"):
                    result = work()
                seconds[name].append(time.perf_counter() - start)
                np.testing.assert_array_equal(results.setdefault(name, result), result)
    for name, (one, two) in seconds.items():
        print(f"{name:32s} {one:5.1f} s and {two:5.1f} s: {one / two:.2f} times faster")


if __name__ == "__main__":
    main()
