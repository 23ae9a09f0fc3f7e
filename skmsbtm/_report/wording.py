"""Results in words and in tables, for the console and for the page."""

import json
from typing import Any, NamedTuple

import numpy as np

from .._data.variable import Variable
from .._evaluation.change import Change
from .._evaluation.evaluation import Evaluation, Scores
from .._evaluation.indices import tail_of
from .._evaluation.intervals import CONFIDENCE, LEAST_STEPS

TITLES = {
    "mean": "Mean",
    "std": "Standard deviation",
    "p02": "2nd percentile",
    "p98": "98th percentile",
    "lag1_correlation": "Lag-1 correlation",
    "TXx": "TXx, hottest day",
    "TNn": "TNn, coldest night",
    "summer_days": "Summer days",
    "frost_days": "Frost days",
    "Rx1day": "Rx1day, wettest day",
    "SDII": "SDII, rain on wet days",
    "CDD": "CDD, longest dry spell",
    "CWD": "CWD, longest wet spell",
    "wet_share": "Share of wet days",
}


class Listing(NamedTuple):
    """A table whose first column holds names."""

    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        """Write it in aligned columns."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        return "\n".join(
            "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
            for name, *rest in (self.header, *self.rows)
        )


def number(value: float, sign: str = "") -> str:
    """Write a figure to three digits, or more before the point."""
    if not np.isfinite(value):
        return "-"
    value = value if abs(value) > 1e-13 else 0.0  # round-off
    form = ",.0f" if abs(value) >= 1000 else ".1f" if abs(value) >= 100 else "#.3g"
    return f"{value:{sign}{form}}"


def _titled(key: str, units: str) -> str:
    return TITLES[key] + f" ({units})" * (units not in ("", "1"))


def score_table(scores: Scores) -> Listing:
    """Return each season's CRPS by method, and the model's other scores."""
    methods = list(scores.table["all"])
    rows = []
    for season, row in scores.table.items():
        if season != "all" or len(scores.table) != 2:  # A single season would stand twice.
            crps = [number(row[name][0]) for name in methods]
            _, rmse, spread = row["model"]
            rows.append([season, *crps, number(rmse), f"{spread:.2f}"])
    return Listing(["Season", *(f"CRPS, {name}" for name in methods), "RMSE", "Spread/skill"], rows)


def index_table(result: Evaluation) -> Listing:
    """Return the observed and the drawn indices."""
    rows = []
    for key, row in result.figures()["indices"].items():
        means = number(row["observed"]), number(row["drawn"])
        biases = number(row["bias"], "+"), number(row["rms_bias"])
        rows.append([_titled(key, row["units"]), *means, *biases])
    return Listing(["Index", "Observed", "Drawn", "Bias", "RMS bias"], rows)


def scorecard_table(result: Evaluation) -> Listing | None:
    """Return those scores of CORDEX-ML-Bench that the data can give, beside their ideal values."""
    card, units = result.scorecard(), result.target.units
    years = card["interannual_variability"]
    rows = [
        ("Log spectral distance, RALSD (dB²)", card["log_spectral_distance"], "0"),
        ("Perkins skill score, PSS", card["perkins_skill_score"], "1"),
        ("Log histogram distance, LHD (dB)", card["log_histogram_distance"], "0"),
        (f"Interannual variability ({units})", years["drawn"], number(years["observed"])),
        (f"Its mean absolute bias ({units})", years["absolute_bias"], "0"),
    ]
    known = [[name, number(value), ideal] for name, value, ideal in rows if np.isfinite(value)]
    return Listing(["Score", "Drawn", "Ideal"], known) if known else None


def _level_title(period: int, target: Variable) -> str:
    tail = "low" if tail_of(target.name or "", target.attrs) < 0 else "high"
    return f"{period}-year {tail} ({target.units})"


def _with_interval(row: dict[str, Any], key: str) -> str:
    low, high = row[f"{key}_interval"]
    return number(row[key]) + f" ({number(low)} to {number(high)})" * bool(np.isfinite(low))


def return_level_table(result: Evaluation) -> Listing | None:
    """Return the observed and the drawn return levels, if the records are long enough."""
    rows = []
    for period, row in result.return_levels().items():
        levels = (_with_interval(row, key) for key in ("observed", "drawn"))
        rows.append([_level_title(period, result.target), *levels, number(row["bias"], "+")])
    return Listing(["Return level", "Observed", "Drawn", "Bias"], rows) if rows else None


def _change_cells(row: dict[str, Any], relative: bool) -> list[str]:
    """Write the downscaled change, its interval, and the climate model's own change."""
    amount, own = row["downscaled_change"], row.get("model_change", np.nan)
    texts = number(amount, "+"), number(row["interval"]), number(own, "+")
    downscaled, interval, simulated = (text + "%" * (relative and text != "-") for text in texts)
    interval = interval if interval == "-" else f"±{interval}"
    return [downscaled, "within " * bool(abs(amount) <= row["interval"]) + interval, simulated]


def _change_listing(first: str, rows: list[list[str]], change: Change) -> Listing:
    header = [first, "Past", "Future", "Change", f"{CONFIDENCE:.0%} interval", "Model's own"]
    width = len(header) - (not change.simulated)
    return Listing(header[:width], [row[:width] for row in rows])


def change_table(change: Change) -> Listing:
    """Return each index's change with its interval, and the change in the climate model."""
    rows = []
    for key, row in change.figures()["indices"].items():
        cells = _change_cells(row, change.is_relative(key))
        rows.append(
            [_titled(key, row["units"]), number(row["past"]), number(row["future"]), *cells]
        )
    return _change_listing("Index", rows, change)


def return_level_change_table(change: Change) -> Listing | None:
    """Return the change of each return level, if the runs are long enough."""
    rows = []
    for period, row in change.return_levels().items():
        levels = (_with_interval(row, key) for key in ("past", "future"))
        cells = _change_cells(row, change.is_relative("Rx1day"))
        rows.append([_level_title(period, change.target), *levels, *cells])
    return _change_listing("Return level", rows, change) if rows else None


def verdict(result: Evaluation) -> str:
    """Say whether a target's draws are fit for use."""
    name = result.target.name or "The field"
    mean = result.averages("mean")
    std = result.averages("std")
    ratio = std["drawn"] / (std["observed"] or np.nan)
    climate = (
        f"The mean is off by {number(mean['rms_bias'])} {result.target.units} in a typical cell "
        f"({number(mean['bias'], '+')} on average)"
    )
    if result.scores is None:
        varying = f", and the draws vary {ratio:.2f} times as much as the observations"
        years = result.scorecard()["interannual_variability"]
        between = years["drawn"] / (years["observed"] or np.nan)
        yearly = f" From year to year they vary {between:.2f} times as much."
        found = f"{climate}{varying if np.isfinite(ratio) else ''}."
        return f"{name}: {found}{yearly if np.isfinite(between) else ''}{_only(result.season)}"
    spread = result.scores.table["all"]["model"][2]
    width = "too narrow" if spread < 0.85 else "too wide" if spread > 1.15 else "about right"
    width = f"The spread is {width} ({spread:.2f} of the error). " * bool(np.isfinite(spread))
    found = f"{_skill(result.scores)} {width}{climate}.{_only(result.season)}"
    return " ".join([f"{name}:", *result.scores.caveats, found])


def _only(season: str) -> str:
    return f" All figures are for {season} only." if season else ""


def _skill(scores: Scores) -> str:
    """Measure the model against the strongest baseline."""
    crps = {name: row[0] for name, row in scores.table["all"].items()}
    own, (best, gain, interval) = crps.pop("model"), scores.gain
    rival, size = f"{best}, the strongest baseline", abs(gain)
    sure = f" ({CONFIDENCE:.0%} interval: {size - interval:.1%} to {size + interval:.1%})"
    doubt = " The interval includes zero, so the difference may be chance." * (size <= interval)
    if np.isnan(interval):
        sure, doubt = "", f" An interval needs at least {LEAST_STEPS} time steps."
    if gain > 0:
        return f"The CRPS is {size:.1%} below that of {rival}{sure}.{doubt}"
    text = f"The model does not beat {rival}: its CRPS is {number(own)} against "
    text += number(crps.pop(best)) + (f", or {size:.1%} higher{sure}.{doubt}" if size > 0 else ".")
    lost = [f"{name} ({number(score)})" for name, score in crps.items() if score <= own]
    return text + f" Nor does it beat {' or '.join(lost)}." * bool(lost)


def change_verdict(change: Change) -> str:
    """Say how a target's mean changes."""
    row = change.figures()["indices"]["mean"]
    units = "%" if change.is_relative("mean") else f" {row['units']}"
    in_model = "The run has no such variable to compare with"
    if not change.same_days:
        in_model = "The run's own variable covers too little to compare with"
    if "model_change" in row:
        amount = number(row["model_change"], "+")
        in_model = f"In the climate model itself it changes by {amount}{units}"
        in_model += ", over part of the periods" * (not change.same_days)
    downscaled = number(row["downscaled_change"], "+")
    chance = f". {change.interval_caveat().removesuffix('.')}"
    if np.isfinite(row["interval"]):
        chance = f", give or take {number(row['interval'])}{units} ({CONFIDENCE:.0%} interval)"
    if abs(row["downscaled_change"]) <= row["interval"]:
        chance += ". That is within its interval of zero, so it may be chance"
    found = f"The mean changes by {downscaled}{units}{chance}. {in_model}."
    return f"{change.target.name}: {found}{_only(change.season)}"


def as_json(figures: object) -> str:
    """Write figures as strict JSON, with null for what is not a number."""
    loose = json.dumps(figures, default=lambda value: value.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1, allow_nan=False)
