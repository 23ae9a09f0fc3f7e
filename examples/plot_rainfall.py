"""
Daily rainfall
==============

Rain is exactly zero on many days, and very large on a few. A regression's mean gets both wrong:
it drizzles too often, and pours too seldom. Draws keep the dry days and the downpours.

This weather is made up, by ``make_weather``, and takes no notice of the real coasts and mountains.
:doc:`/benchmarks` has the scores on real rain.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmsbtm import Downscaler
from skmsbtm.datasets import make_weather
from skmsbtm.plotting import plot_fields

coarse, fine = make_weather(730, fine_shape=(16, 16), random_state=0)
fine.pr.attrs["long_name"] = "Made-up rain"
train, test = {"time": "2001"}, {"time": "2002"}

# %%
# Fit and draw
# ------------
# The coarse rain, temperature and pressure are all predictors. ``marginal`` says that rain is zero
# or positive. If you leave it out, rain is recognised by its name or units, and a notice says so.

model = Downscaler(marginal={"pr": "nonnegative"}, random_state=0)
model.fit(coarse.sel(train), fine.pr.sel(train))
draws = model.sample(coarse.sel(test), 20)
truth = fine.pr.sel(test)

day = {"time": truth.time[abs((truth > 0).mean(["lat", "lon"]) - 0.6).argmin("time")]}
plot_fields(
    {
        "Coarse": coarse.pr.sel(day),
        "One draw": draws.sel(day)[0],
        "Truth": truth.sel(day),
    },
    cmap="YlGnBu",
)

# %%
# Use the members, and not their mean
# -----------------------------------
# The curves show how often each amount is exceeded, over all cells and days of the year that the
# fit has not seen. Give an impact model one member at a time.

series = {"Truth": truth, "One member": draws[:, 0], "Mean of 20": draws.mean("sample")}
amounts = np.linspace(0, 50, 101)
_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for (name, rain), style in zip(series.items(), ["k-", "C0--", "C1:"], strict=True):
    print(f"{name}: {(rain == 0).mean():.0%} dry, 99.9th percentile {rain.quantile(0.999):.0f} mm")
    ax.semilogy(amounts, [(rain > amount).mean() for amount in amounts], style, label=name)
ax.set(xlabel="Rain in a day (mm)", ylabel="Share of values above it")
ax.legend()
plt.show()
