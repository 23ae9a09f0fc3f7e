"""
From stations to a grid
=======================

You have records at a few stations, and want whole maps. Fit to the stations, and then
``transfer`` the model to a grid. Its draws agree with the readings, and differ most from each
other far from any station.

The 60 stations here are cells of a real analysis of monthly sea temperatures, picked at random in
the eastern Pacific. The cells between them show how good the maps are.

Data: the Met Office's OSTIA analysis, 2006 to 2010, from iris-sample-data. British Crown
copyright, Open Government Licence.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from skmsbtm import Downscaler, metrics
from skmsbtm.plotting import plot_fields

file = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sea = file.surface_temperature.sel(longitude=slice(260.5, 280.5)) - 273.15
sea.attrs = {"long_name": "Sea temperature", "units": "degC"}
coarse = sea.coarsen(latitude=9, longitude=12).mean()

cells = sea.stack(station=["latitude", "longitude"]).reset_index("station").dropna("station")
stations = cells[:, np.random.default_rng(0).choice(cells.sizes["station"], 60, replace=False)]

# %%
# Fit, transfer and draw
# ----------------------
# ``guess=True`` takes the model that knows the seasons. At sea, ``transfer`` needs only the new
# places' positions. On land, give it a terrain model, and give the stations their heights.
# ``given`` passes the readings of the months to be drawn, which the fit has not seen.

train, test = {"time": slice(None, "2009")}, {"time": "2010"}
model = Downscaler(guess=True).fit(coarse.sel(train), stations.sel(train))
gridded = model.transfer(xr.Dataset(coords={"latitude": sea.latitude, "longitude": sea.longitude}))
draws = gridded.sample(coarse.sel(test), 20, given=stations.sel(test), random_state=0)

truth = sea.sel(test)
draws = draws.where(truth.notnull())  # The grid has some land.
print(f"Mean error of the ensemble mean: {abs(draws.mean('sample') - truth).mean():.2f} K")
print(f"Spread-skill ratio, ideally 1: {metrics.spread_skill_ratio(truth, draws):.2f}")

fields = {"Stations, September 2010": stations[-1], "One draw": draws[-1, 0], "Truth": truth[-1]}
plot_fields(fields, cmap="RdYlBu_r")

# %%
# Where is the map uncertain?
# ---------------------------
# The members' standard deviation is zero in each station's cell, and grows with the distance.

spread = draws.std("sample", skipna=False).mean("time")
spread.attrs = {"long_name": "Standard deviation", "units": "K"}
plot_fields({"Spread of the members": spread}, cmap="magma_r")
plt.show()

# %%
# The spread is still too small, as the ratio below 1 says. Stations cannot tell of what none of
# them sees, such as the warm water along the coast.
#
# With real stations there is no truth between them. ``gridded.skill_`` then gives the scores at
# stations that were left out in turn: see :doc:`/places`.
