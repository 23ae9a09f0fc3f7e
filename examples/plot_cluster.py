"""
Run on a Dask cluster
=====================

A laptop is enough for most jobs. When it is not, Dask can share the fit and the draws among
machines. This cluster is two processes on one machine, so it shows how, and gains no time. For a
real one, pass its scheduler's address to ``Client``.

Two things send the work to the cluster. The fit goes there within
``joblib.parallel_config("dask")``. The draws go there if the coarse fields are chunked: the
ensemble is then lazy, and each worker draws and reduces its own years. Neither changes the result.

Data: Met Office Unified Model, A1B scenario, from iris-sample-data. British Crown copyright,
Open Government Licence.
"""

import iris_sample_data
import joblib
import matplotlib.pyplot as plt
import xarray as xr
from distributed import Client

from skmsbtm import Downscaler
from skmsbtm.plotting import plot_fields

# Each worker imports this script, and must not start a cluster of its own.
if __name__ == "__main__":
    file = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")
    fine = file.air_temperature[:, :36, :48]
    fine.attrs = {"long_name": "Annual mean temperature", "units": "K"}
    coarse = fine.coarsen(latitude=4, longitude=4).mean()
    train, test = {"time": slice("1940", "1959")}, {"time": slice("1960", "1999")}

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        with joblib.parallel_config("dask"):
            model = Downscaler(n_jobs=2).fit(coarse.sel(train), fine.sel(train))
        draws = model.sample(coarse.sel(test).chunk(time=10), 50, random_state=0)
        spread = draws.std("sample").mean("time").compute()

    print(f"Drew {dict(draws.sizes)} in {draws.data.npartitions} chunks")
    spread.attrs = {"long_name": "Standard deviation", "units": "K"}
    plot_fields({"Spread of 50 members": spread}, cmap="magma_r")
    plt.show()
