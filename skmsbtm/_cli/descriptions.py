"""What ``--help`` says of the commands."""

DESCRIPTION = """Probabilistic downscaling: learn how fine fields, or stations, go with coarse
fields, and draw realistic fine fields for new coarse ones.

With observations and a climate model's runs, start with project. With coarse and
fine data for the same dates, start with fit. To try it first, run demo."""
# Each command's line in the list, and what its own help says
COMMANDS = {
    "project": (
        "make a projection from observations and a climate model",
        "Learn from the observations, adjust the climate model's biases, and downscale its "
        "scenario so that the result keeps the model's change. A reanalysis is optional.",
    ),
    "fit": (
        "learn from coarse and fine data for the same dates",
        "Learn how the fine fields, or stations, go with the coarse ones, and save the model. The "
        "two are paired by date, so they must show the same weather: the coarse side is a "
        "reanalysis or a forecast, and not a free-running climate model (see --unpaired).",
    ),
    "sample": (
        "draw an ensemble of fine fields for new coarse data",
        "Draw an ensemble. Each member is a realistic fine field, and together they show the "
        "uncertainty. Use members for extremes, spells and impact models.",
    ),
    "predict": (
        "write the ensemble's mean, or its quantiles",
        "Write the mean of all possible fine fields, or each cell's quantiles. The mean is the "
        "best single estimate, but smoother than real weather: for extremes, use sample.",
    ),
    "evaluate": (
        "score a model against observations that it was not fitted on",
        "Compare a model's ensemble with the truth, beside simple methods such as ridge "
        "regression. Choose dates that the fit did not use, or the scores flatter.",
    ),
    "adapt": (
        "adjust a fitted model to a climate model's biases",
        "A model that was fitted on a reanalysis would pass on a climate model's biases. This "
        "learns them from the historical run, and saves a model that takes that climate model's "
        "runs. For a projection, give --scenario too, or much of the change may be lost.",
    ),
    "transfer": (
        "make a model draw at new sites, or on a terrain grid",
        "Save a model that draws at places with no record of their own, by kriging from the "
        "training locations. Give the places' heights if you can. Then use sample as usual.",
    ),
    "change": (
        "compare the downscaled change with the climate model's own",
        "Downscale two runs of a climate model, and set the change between them beside the "
        "climate model's own, with its uncertainty.",
    ),
    "info": ("describe a saved model", "Print what a saved model learnt from, and what it takes."),
    "demo": (
        "run the commands on sample data",
        "Write sample files, and run the main commands on them, from files to reports.",
    ),
}
EXAMPLES = """examples:
  skmsbtm project observations.nc --historical 'historical/*.nc' --scenario 'ssp585/*.nc' \\
      -o projection.nc --report projection.html
  skmsbtm fit reanalysis.nc observations.nc --end 1999 -o all.model
  skmsbtm fit coarse.nc fine.nc --variable tas --end 1999 -o tas.model
  skmsbtm sample tas.model 'coarse_*.nc' --n-samples 20 -o ensemble.nc
  skmsbtm evaluate tas.model coarse.nc fine.nc --start 2000 --report report.html
  skmsbtm transfer all.model terrain.tif -o gridded.model
  skmsbtm adapt all.model 'historical/*.nc' -o gcm.model
  skmsbtm change gcm.model 'historical/*.nc' 'ssp585/*.nc' --report change.html"""
