"""
A grid search in a pipeline
===========================

A ``Downscaler`` is a scikit-learn estimator, so ``GridSearchCV`` can compare its settings on
years that it holds out. In a ``Pipeline``, it can compare ways to prepare the input too.

This search asks two things of temperatures in western North America. How much is lost if the
coarse input is made coarser still? And which prior is better with 20 training years? The prior is
what the model assumes until the data say otherwise: "matern" is kriging, and "zero" is that cells
are unrelated.

Data: Met Office Unified Model, A1B scenario, from iris-sample-data. British Crown copyright,
Open Government Licence.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skmsbtm import Downscaler, MultiScaleTransportMap, metrics
from skmsbtm.model_selection import by_step

file = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")
fine = file.air_temperature.sel(time=slice("1960", "1999"))[:, 18:26, 6:22]
fine.attrs = {"units": "K"}
coarse = fine.coarsen(latitude=2, longitude=2).mean()

# %%
# Build the pipeline
# ------------------
# A step before the ``Downscaler`` takes xarray's objects, and must keep their coordinates.


def coarsen(fields, factor):
    return fields.coarsen(latitude=factor, longitude=factor).mean()


downscaler = Downscaler(MultiScaleTransportMap())
pipeline = Pipeline([("coarsen", FunctionTransformer(coarsen)), ("downscale", downscaler)])
factors, priors = [1, 2, 4], ["matern", "zero"]
grid = {
    "coarsen__kw_args": [{"factor": factor} for factor in factors],
    "downscale__estimator__prior": priors,
}

# %%
# Search
# ------
# ``by_step`` lets scikit-learn count and split the time steps. Neighbouring steps are alike, so do
# not shuffle them: here each half of the record is held out in turn. The continuous ranked
# probability score (CRPS) is the error of the whole ensemble. Its scorer is negated, because
# scikit-learn takes the highest score for the best.

X, y = by_step(coarse, fine)
search = GridSearchCV(pipeline, grid, cv=KFold(2), scoring=metrics.crps_scorer, refit=False)
search.fit(X, y)
print(search.best_params_)

crps = -search.cv_results_["mean_test_score"].reshape(len(factors), len(priors))
blocks = [f"{2 * factor} × {2 * factor}" for factor in factors]
_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for prior, scores, style in zip(priors, crps.T, ["o-", "s--"], strict=True):
    ax.plot(blocks, scores, style, label=f'prior="{prior}"')
ax.set(xlabel="Fine cells in a coarse one", ylabel="CRPS (K), lower is better", ylim=(0, None))
ax.legend()
plt.show()
