"""
Learn from ten fields
=====================

A fine climate model is costly, so there may be only a few years of it. Ten pairs of coarse and
fine fields are enough here, because each cell is predicted from its near neighbours alone, and
the prediction leans on kriging until the data show something better.

The fine fields are a Met Office model's annual temperatures. The coarse ones are their means
over blocks of 4 × 4 cells.

Data: Met Office Unified Model, A1B scenario, from iris-sample-data. British Crown copyright,
Open Government Licence.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

from skmsbtm import Downscaler, MultiScaleTransportMap, metrics
from skmsbtm.plotting import plot_fields

file = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")
fine = file.air_temperature[:, :36, :48]
fine.attrs = {"long_name": "Annual mean temperature", "units": "K"}
coarse = fine.coarsen(latitude=4, longitude=4).mean()
train, test = {"time": slice("1970", "1979")}, {"time": slice("1980", "1999")}

# %%
# Fit and draw
# ------------
# Each coarse value is the mean of its fine cells. ``aggregation="mean"`` tells the model so, and
# every draw then has exactly those means. Leave it out if your coarse fields come from another
# model or from a reanalysis.

model = Downscaler(MultiScaleTransportMap(aggregation="mean"))
model.fit(coarse.sel(train), fine.sel(train))
draws = model.sample(coarse.sel(test), 20, random_state=0)

means = draws.coarsen(latitude=4, longitude=4).mean()
print(f"Largest error of a block mean: {abs(means - coarse).max():.4f} K")

# %%
# Mountains and coasts would look right in any method. So the maps show the harder part: how one
# year departs from the mean of the training years.


def anomaly(field, record):
    departure = field - record.sel(train).mean("time")
    return departure.assign_attrs(long_name="Anomaly in 1999", units="K")


plot_fields(
    {
        "Coarse": anomaly(coarse.sel(test)[-1], coarse),
        "One draw": anomaly(draws[-1, 0], fine),
        "Truth": anomaly(fine.sel(test)[-1], fine),
    }
)
plt.show()

# %%
# Score the ensemble
# ------------------
# The continuous ranked probability score (CRPS) is an ensemble's error, in the data's units. For a
# single field it is the mean absolute error. The baseline interpolates the coarse anomaly, and
# adds it to the fine climate. A spread-skill ratio near 1 says that the members differ by as much
# as they should.

truth = fine.sel(test)
smooth = anomaly(coarse.sel(test), coarse).interp(
    latitude=fine.latitude, longitude=fine.longitude, kwargs={"fill_value": None}
)
print(f"CRPS of the draws:     {metrics.crps(truth, draws):.3f} K")
print(f"CRPS of interpolation: {abs(smooth - anomaly(truth, fine)).mean():.3f} K")
print(f"Spread-skill ratio:    {metrics.spread_skill_ratio(truth, draws):.2f}")
