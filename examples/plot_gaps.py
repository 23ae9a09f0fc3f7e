"""
Fill gaps
=========

Clouds hide parts of a satellite's picture, and instruments fail. Leave such gaps as NaN. The fit
uses whatever was seen, and the draws can then fill the rest.

Here holes are cut into real monthly sea temperatures of the eastern Pacific, in a new place each
month. The coarse field is the block means without holes, such as a microwave sensor would give.

Data: the Met Office's OSTIA analysis, 2006 to 2010, from iris-sample-data. British Crown
copyright, Open Government Licence.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from skmsbtm import Downscaler
from skmsbtm.plotting import plot_fields

file = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sea = file.surface_temperature.sel(longitude=slice(260.5, 280.5)) - 273.15
sea.attrs = {"long_name": "Sea temperature", "units": "degC"}
coarse = sea.coarsen(latitude=6, longitude=6).mean()

rng = np.random.default_rng(0)
lat = xr.DataArray(rng.uniform(-5, 5, len(sea)), dims="time")
lon = xr.DataArray(rng.uniform(260, 280, len(sea)), dims="time")
hidden = np.hypot(sea.latitude - lat, sea.longitude - lon) < 4
record = sea.where(~hidden)

# %%
# Fit to the record, and give it back
# -----------------------------------
# ``given`` holds the values that are known. They come back unchanged, and each draw fills the
# holes in a way that fits their edges. ``guess=True`` takes the model that knows the seasons.

model = Downscaler(guess=True, random_state=0).fit(coarse, record)
filled = model.sample(coarse, 20, given=record)

month = {"time": "2008-09"}
plot_fields(
    {
        "Seen, September 2008": record.sel(month)[0],
        "One draw": filled.sel(month)[0, 0],
        "Truth": sea.sel(month)[0],
    },
    cmap="RdYlBu_r",
)
plt.show()

# %%
# How good is the filling?
# ------------------------
# The members' range says how sure the model is. If it is honest, the truth lies within the range
# of 20 members in 19 of 21 cases, or 90%.

error = abs(filled.mean("sample") - sea).where(hidden)
inside = ((filled.min("sample") < sea) & (sea < filled.max("sample"))).where(error.notnull())
print(f"Mean error in the holes: {error.mean():.2f} K")
print(f"Truth within the members' range: {inside.mean():.0%}")
