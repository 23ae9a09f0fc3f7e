"""A file with strings may be in use twice, which a plain second handle does not survive."""

import subprocess
import sys

import pandas as pd

from tests.samples import mercator, pair, projected, with_bounds, write

SCRIPT = """
import sys, xarray
from pathlib import Path
from skmsbtm._cf.time.time_axes import START
from skmsbtm._cf.variables import variable
from skmsbtm._io.reading import Files

with xarray.open_dataset(sys.argv[1]) as dataset:
    for _ in range(5):
        assert {START, "crs"} <= {*variable(dataset.tas).coords}
    assert dataset["product"].item() == "analysis"
sides = [Files([Path(sys.argv[1])]) for _ in range(2)]
arrays = [files.one("tas") for files in sides]
for _ in range(5):
    for files, array in zip(sides, arrays):
        assert array.notnull().all()
        files.close()
        assert array.notnull().all()
"""


def test_a_file_that_is_open_already(tmp_path):
    fine = projected(pair(3)[1], mercator(), (10e3, 10e3))
    days = fine.indexes["time"]
    dataset = with_bounds(fine, days, days + pd.Timedelta("1D")).reset_coords("crs")
    path = write(dataset.assign(product="analysis"), tmp_path / "fine.nc")
    done = subprocess.run([sys.executable, "-c", SCRIPT, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
