"""``skmsbtm info``."""

from argparse import Namespace

import numpy as np

from .._cf.time.times import span
from .._data.variable import Variable
from .._downscaling.downscaling import Downscaling
from .._downscaling.transferring import untransferred
from .._downscaling.two_scale import describe_estimator
from .._postprocess.constraint import BlockConstraint
from .._store.archive import load
from .._utils.fitted import state_of


def run(arguments: Namespace) -> None:
    """Describe a saved model."""
    model = load(arguments.model)
    if not isinstance(state := state_of(model), Downscaling):
        return print(*describe_estimator(model), sep="\n")
    schema = state.schema
    print(*state.model.describe(schema.lags, str(schema.clock or "no dates")), sep="\n")
    if schema.is_labelled:
        print(f"training fields: {len(state.labelled.seen):,}")
        if state.labelled.trained:
            print(f"training dates: {span(np.array(state.labelled.trained))}")
        for variable in schema.predictors:
            print(f"coarse: {variable.label} {_grid(variable)}")
        sides = {"adapted to": state.labelled.run, "trained on": state.labelled.origins}
        for title, variables in (sides | {"fine": schema.targets}).items():
            for variable in variables:
                print(f"{title}: {variable.name} {_grid(variable)}")
    for step in untransferred(state).postprocessors:
        if isinstance(step, BlockConstraint):
            done = ["conserved"] * (step.predictor is not None) + ["follows the change"] * bool(
                step.change
            )
            blocks = f"{len(step.blocks.columns):,} coarse cells"
            print(f"{schema.targets[step.target].label} over {blocks}: {', '.join(done)}")


def _grid(variable: Variable) -> str:
    grid = " x ".join(f"{dim} {n}" for dim, n in zip(variable.dims, variable.shape, strict=True))
    low, high = (np.round(edge(variable.points, axis=0), 2) for edge in (np.min, np.max))
    return f"in {variable.attrs.get('units', 'unknown units')}, {grid}, from {low} to {high}"
