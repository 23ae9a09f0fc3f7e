"""
A climate projection
====================

You have observations on a fine grid, and a coarse climate model's runs for the past and for a
scenario. You want the scenario on the fine grid, with the local climate of the observations and
the warming of the model.

Here the annual temperatures of a Met Office model stand in for observations. Their means over
blocks of 4 × 4 cells stand in for the coarse model. So for once the fine future is known, and
the projection can be checked against it.

Data: Met Office Unified Model, A1B scenario, from iris-sample-data. British Crown copyright,
Open Government Licence.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

from skmsbtm import Downscaler
from skmsbtm.plotting import plot_fields

file = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")
fine = file.air_temperature[:, :36, :48] - 273.15
fine.attrs = {"long_name": "Annual mean temperature", "units": "degC"}
coarse = fine.coarsen(latitude=4, longitude=4).mean()

observations = fine.sel(time=slice("1970", "1999"))
historical = coarse.sel(time=slice("1970", "1999"))
scenario = coarse.sel(time=slice("2000", "2099"))

# %%
# Fit, adapt and draw
# -------------------
# A climate model has its own weather, so its years cannot be paired with observed ones.
# ``fit_unpaired`` therefore learns from the observations alone how fine detail goes with the mean
# over a model cell, and corrects the model's bias. ``adapt`` makes the result keep the scenario's
# change. ``sample`` draws an ensemble: here, ten equally likely fine fields for each year.

model = Downscaler().fit_unpaired(historical, observations)
model = model.adapt(historical, scenario=scenario)
projection = model.sample(scenario, 10, random_state=0)

plot_fields(
    {"Climate model, 2099": scenario[-1], "Downscaled, 2099": projection[-1, 0]}, cmap="RdYlBu_r"
)

# %%
# Is the warming kept?
# --------------------
# Compare the end of the century with the past, in the projection and in the fine fields that it
# never saw.

late = {"time": slice("2070", "2099")}
past = observations.mean("time")
label = {"long_name": "Warming, 1970–1999 to 2070–2099", "units": "K"}
drawn = (projection.sel(late).mean(["time", "sample"]) - past).assign_attrs(label)
true = (fine.sel(late).mean("time") - past).assign_attrs(label)

print(f"Mean warming: {drawn.mean():.2f} K downscaled, {true.mean():.2f} K in truth")
print(f"Mean error in a cell: {abs(drawn - true).mean():.2f} K")
plot_fields({"Downscaled": drawn, "Truth": true}, cmap="YlOrRd")
plt.show()

# %%
# The large-scale warming is the climate model's own. Within one of its cells, a change that the
# past gives no hint of cannot be recovered. ``skmsbtm project`` does this whole job from files,
# and writes a report: see :doc:`/projections`.
