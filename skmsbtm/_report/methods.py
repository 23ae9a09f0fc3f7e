"""A paragraph on what a fitted model does, with its references, for a paper."""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np

from .._cf.time.clock import season_name
from .._cf.time.times import span
from .._chain.chain import Chain
from .._chain.mean.regressor import Regressor
from .._chain.spatial.linear import LinearLink
from .._data.variable import Variable
from .._downscaling.carried import Carried
from .._downscaling.downscaling import Downscaling
from .._downscaling.transferring import untransferred
from .._downscaling.two_scale import TwoScale
from .._downscaling.unpaired import BLOCK
from .._postprocess.constraint import BlockConstraint
from .._postprocess.order import OrderConstraint
from .._transport.estimator import MultiScaleTransportMap
from .._transport.linear import LinearMap
from .._utils.fitted import state_of
from .._version import __version__

# Each work as the text cites it, and in full.
_WORKS = {
    "Calle-Saldarriaga et al., 2025": (
        "Calle-Saldarriaga, A., Wiemann, P. F. V. and Katzfuss, M. (2025). Generative multi-scale "
        "modeling via spatial autoregressive transport maps. arXiv:2509.22474."
    ),
    "Cannon et al., 2015": (
        "Cannon, A. J., Sobie, S. R. and Murdock, T. Q. (2015). Bias correction of GCM "
        "precipitation by quantile mapping: How well do methods preserve changes in quantiles and "
        "extremes? Journal of Climate, 28, 6938–6959. doi:10.1175/JCLI-D-14-00754.1"
    ),
    "Gudmundsson et al., 2012": (
        "Gudmundsson, L., Bremnes, J. B., Haugen, J. E. and Engen-Skaugen, T. (2012). Technical "
        "Note: Downscaling RCM precipitation to the station scale using statistical "
        "transformations – a comparison of methods. Hydrology and Earth System Sciences, 16, "
        "3383–3390. doi:10.5194/hess-16-3383-2012"
    ),
    "Katzfuss and Schäfer, 2023": (
        "Katzfuss, M. and Schäfer, F. (2023). Scalable Bayesian transport maps for "
        "high-dimensional non-Gaussian spatial fields. Journal of the American Statistical "
        "Association. doi:10.1080/01621459.2023.2197158"
    ),
    "Maraun et al., 2010": (
        "Maraun, D. et al. (2010). Precipitation downscaling under climate change: Recent "
        "developments to bridge the gap between dynamical models and the end user. Reviews of "
        "Geophysics, 48, RG3003. doi:10.1029/2009RG000314"
    ),
    "Messner et al., 2014": (
        "Messner, J. W., Mayr, G. J., Wilks, D. S. and Zeileis, A. (2014). Extending extended "
        "logistic regression: Extended versus separate versus ordered versus censored. Monthly "
        "Weather Review, 142, 3003–3014. doi:10.1175/MWR-D-13-00355.1"
    ),
    "Teutschbein and Seibert, 2012": (
        "Teutschbein, C. and Seibert, J. (2012). Bias correction of regional climate model "
        "simulations for hydrological climate-change impact studies: Review and evaluation of "
        "different methods. Journal of Hydrology, 456–457, 12–29. doi:10.1016/j.jhydrol.2012.05.052"
    ),
    "Wood et al., 2004": (
        "Wood, A. W., Leung, L. R., Sridhar, V. and Lettenmaier, D. P. (2004). Hydrologic "
        "implications of dynamical and statistical approaches to downscaling climate model "
        "outputs. Climatic Change, 62, 189–216. doi:10.1023/B:CLIM.0000013685.99609.9e"
    ),
}
_MAPS = "Katzfuss and Schäfer, 2023; Calle-Saldarriaga et al., 2025"
_ADJUSTMENTS = {
    "shift": "a shift of the mean (Teutschbein and Seibert, 2012)",
    "scale": "a scaling of the mean (Teutschbein and Seibert, 2012)",
    "odds": "a scaling of the odds",
    "quantiles": "empirical quantile mapping (Gudmundsson et al., 2012)",
}


def methods(state: Downscaling) -> str:
    """Say how a model was trained and how it draws. Only its own steps are named."""
    source = untransferred(state)
    model = source.model
    parts = (
        _training(source),
        _chain(model) if isinstance(model, Chain) else _two_scale(cast(TwoScale, model)),
        _adjustment(source),
        _after_the_draw(source),
        _transfer(state),
    )
    return " ".join(sentence for part in parts for sentence in part)


def references(text: str) -> list[str]:
    """Return the works that a text cites."""
    return [work for citation, work in _WORKS.items() if citation in text]


def listed(words: Iterable[object]) -> str:
    """Join words as in "a, b and c"."""
    *others, last = dict.fromkeys(map(str, words))
    return f"{', '.join(others)} and {last}" if others else last


def locations_of(variable: Variable) -> str:
    """Count a variable's places, as in "330 grid cells"."""
    count = len(variable.columns)
    return f"{count:,} {'grid cell' if len(variable.dims) > 1 else 'location'}" + "s" * (count > 1)


def _at_their_places(variables: Iterable[Variable]) -> str:
    groups: dict[str, list[str]] = {}
    for variable in variables:
        groups.setdefault(locations_of(variable), []).append(name_of(variable))
    return listed(f"{listed(names)} at {places}" for places, names in groups.items())


def name_of(variable: Variable) -> str:
    """Return a variable's name, with its level if it has one."""
    return variable.label if variable.level is not None else variable.name or variable.label


def _training(state: Downscaling) -> Iterator[str]:
    schema = state.labelled
    yield f"We downscaled {_at_their_places(schema.targets)} with skmsbtm {__version__}."
    fields = f"{len(schema.seen):,} fields" if len(schema.seen) else "fields"
    fields += f" from {span(np.array(schema.trained))}" if len(schema.trained) else ""
    climates = [x.climate for x in schema.predictors if x.climate and x.climate.is_monthly]
    if climates and (season := season_name(climates[0].periods[:, 1])):
        fields += f", in {season}"
    if BLOCK in schema.predictors[0].dims:
        yield (
            f"The model was trained on the observations alone ({fields}), to recover them from "
            "their own means over the climate model's grid cells. As in BCSD (Wood et al., 2004), "
            "bias adjustment on the coarse grid is then followed by downscaling."
        )
        return
    approach = ", in the perfect-prognosis approach (Maraun et al., 2010)" * bool(schema.run)
    predictors = listed(map(name_of, schema.predictors))
    yield f"The model was trained on {fields}, each paired with the coarse {predictors}{approach}."
    if list(schema.lags) != [0]:
        lags = listed(str(lag).replace("-", "−") for lag in schema.lags)
        yield f"The predictors entered at lags of {lags} time steps."


def _chain(chain: Chain) -> Iterator[str]:
    mean = chain.targets[0].mean_model.model
    regression = "a Gaussian-process regression on the nearby coarse cells"
    if isinstance(mean, Regressor):
        regression = f"a regression on the coarse fields ({type(mean.model).__name__})"
    if any(target.stacking and np.any(target.stacking.shares) for target in chain.targets):
        regression += ", blended with a ridge regression"
    yield (
        f"The centre of each location's distribution comes from {regression}, and its spread and "
        "shape from the errors of held-out predictions."
    )
    if bounded := [target.name for target in chain.targets if target.mean_model.support.is_bounded]:
        yield (
            f"For {listed(bounded)}, that distribution is a censored logistic regression (Messner "
            "et al., 2014), so that draws stay within the physical bounds."
        )
    linear = [target.name for target in chain.targets if isinstance(target.spatial, LinearLink)]
    form = f"a Bayesian transport map ({_MAPS})"
    if len(linear) == len(chain.targets):
        form = f"the linear form of {form}, which amounts to a Gaussian copula"
    elif linear:
        form += f", in its linear form for {listed(linear)}"
    if len(chain.order) > 1:
        yield f"Dependence in space is modelled by {form}."
    ties = " and between the variables" * (len(chain.targets) > 1)
    yield f"The draws' noise is correlated in time{ties}, so that each member is one sequence."


def _two_scale(model: TwoScale) -> Iterator[str]:
    estimator = model.estimator
    form = f"the estimator {type(estimator).__name__}"
    if isinstance(estimator, MultiScaleTransportMap):
        linear = "the linear form of " * isinstance(state_of(estimator), LinearMap)
        form = f"{linear}a multi-scale Bayesian transport map ({_MAPS})"
    yield f"The joint distribution of the coarse and the fine field was learnt by {form}."
    yield "Each fine field was drawn given its coarse field, independently of other times."
    if model.supports()[0].is_bounded:
        yield "Values at a bound were treated as censored, so that draws stay within the bounds."
    if getattr(estimator, "aggregation", None) is not None:
        yield "Each draw aggregates to its coarse field."


def _adjustment(state: Downscaling) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for variable in state.labelled.run:
        if (adjustment := variable.adjustment) is not None:
            method, support = adjustment.method, adjustment.support
            if method == "shift" and np.isfinite(support.high - support.low):
                method = "odds"
            groups.setdefault("quantiles" if method == "whole" else method, []).append(
                variable.label
            )
    if groups:
        each = "; ".join(f"{listed(names)} by {_ADJUSTMENTS[key]}" for key, names in groups.items())
        when = " and calendar month" * state.labelled.climate.is_monthly
        yield (
            "The climate model was interpolated to the coarse training grid, and its bias against "
            f"the training record was adjusted for each cell{when}: {each}."
        )


def _after_the_draw(state: Downscaling) -> Iterator[str]:
    names = [name_of(target) for target in state.schema.targets]
    blocks = [step for step in state.postprocessors if isinstance(step, BlockConstraint)]
    if rescaled := [names[step.target] for step in blocks if step.pattern is not None]:
        yield (
            f"For {listed(rescaled)}, a factor for each location and month corrected the past mean "
            "towards the observed one."
        )
    if conserved := [names[step.target] for step in blocks if step.predictor is not None]:
        adjusted = "adjusted " * bool(state.labelled.run)
        yield (
            f"Each draw of {listed(conserved)} was corrected so that its means over the coarse "
            f"cells match the {adjusted}coarse values."
        )
    if followed := [names[step.target] for step in blocks if step.change is not None]:
        yield (
            "The climate model's slow change was removed from the predictors before downscaling. "
            f"Its change in {listed(followed)} was then restored, for each quantile and season, by "
            "quantile delta mapping (Cannon et al., 2015) of the draws' means over its cells."
        )
        if others := [name for name in names if name not in followed]:
            yield f"For {listed(others)}, the predictors kept their trend."
    elif state.labelled.run:
        yield "The downscaled change was not constrained to follow the climate model's own."
    for step in state.postprocessors:
        if isinstance(step, OrderConstraint):
            yield f"Draws were made to obey {' ≤ '.join(names[i] for i in step.targets)}."


def _transfer(state: Downscaling) -> Iterator[str]:
    if isinstance(state.model, Carried):
        covariates = state.model.covariates
        using = f", with {listed(covariates)} as covariates" if covariates else ""
        yield (
            f"The draws were then kriged to {locations_of(state.schema.targets[0])}{using}, and a "
            "random error was added, whose size was learnt by leaving out training locations."
        )
