"""What a report shows of each target, and how it tells the reader to read that."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._evaluation.change import Change
from .._evaluation.evaluation import Evaluation, Scores
from .._evaluation.statistics import level_caveat
from .._utils.typing import Array
from .figure import (
    importance_figure,
    place_of,
    quantile_figure,
    rank_figure,
    sequence_figure,
    spectrum_figure,
    variogram_figure,
)
from .maps import Atlas, Picture
from .wording import (
    TITLES,
    Listing,
    change_table,
    index_table,
    number,
    return_level_change_table,
    return_level_table,
    score_table,
    scorecard_table,
)

_MOST_STATIONS = 1000  # in a table
_SCORES = (
    "The CRPS (continuous ranked probability score) is an ensemble's absolute error, and the RMSE "
    "is the error of its mean. Lower is better. Spread over skill should be near 1."
)
_INDICES = (
    "Each index is averaged over locations and years. The bias is drawn less observed. Biases of "
    "opposite sign cancel in it, but not in the RMS (root mean square) bias."
)
_SCORECARD = (
    "These scores compare the drawn climate with the observed one, as in CORDEX-ML-Bench. Each "
    "should be near its ideal. For the variability between years, that is the observed one."
)
_RETURN_LEVELS = (
    "A 20-year level is passed once in 20 years, on average. The drawn level should lie within the "
    "observed one's 95% interval, which is in brackets. Periods longer than the record are "
    "extrapolated."
)
_CHANGE = (
    "Each index is averaged over locations. The interval allows for a short period and for "
    "few members, so a change within it may be chance. It leaves out the climate model's own "
    "errors."
)
_OWN = " The climate model's own values are interpolated, and not adjusted."
_RETURN_CHANGE = (
    "A 20-year level is passed once in 20 years, on average. Rare events are few in any run, so "
    "trust a change only if it is larger than its interval."
)


class Block(NamedTuple):
    """A heading, a few words on how to read what follows, and a table or pictures."""

    title: str
    text: str
    table: Listing | None = None
    pictures: Sequence[Picture] = ()
    columns: int = 3  # the most pictures in a row
    narrow: Picture | None = None  # what a phone shows in place of one wide picture
    folded: bool = False  # whether its table stays shut until it is clicked


def _tables(*blocks: Block) -> list[Block]:
    return [block for block in blocks if block.table is not None]


def _varies(values: Array) -> bool:
    return bool(np.abs(values[np.isfinite(values)]).any())


def evaluation_blocks(result: Evaluation, atlas: Atlas, seconds: float) -> Iterator[Block]:
    """Yield the tables, maps and charts of one target against its observations."""
    scores, no_levels = result.scores, level_caveat([result.observed, result.drawn])
    yield from _tables(
        Block("Scores", _SCORES, scores and score_table(scores)),
        Block("Scorecard", _SCORECARD, scorecard_table(result)),
        Block("Indices", f"{_INDICES} {no_levels}", index_table(result)),
        Block("Return levels", _RETURN_LEVELS, return_level_table(result)),
    )
    if scores is not None:
        yield from _weather(scores, atlas, seconds)
    yield _distribution(result)
    if len(result.target.columns) > 1:
        yield from _climate(result, atlas)
    observed, drawn = (side.indices["mean"].values for side in (result.observed, result.drawn))
    yield from _by_station(atlas, {"Observed": observed, "Drawn": drawn}, "Bias", drawn - observed)


def _weather(scores: Scores, atlas: Atlas, seconds: float) -> Iterator[Block]:
    example = scores.example
    text = "Draws should look like the truth, not copy it. Grey, or a cross, marks missing data."
    text += " The maps show anomalies from the period's climate." * example.anomalies
    pictures = [field.figure for field in atlas.example(example, seconds)]
    yield Block(f"One field: {example.date}", text, None, pictures, 2)
    wide, narrow = (partial(sequence_figure, atlas, scores, inches) for inches in (13, 5.2))
    text = "The observations should mostly lie within the band of the draws."
    yield Block(f"One place: {place_of(atlas, scores.cell)}", text, None, [wide], narrow=narrow)


def _distribution(result: Evaluation) -> Block:
    charts: dict[str, Picture] = {}  # by how to read them
    if result.scores is not None:
        text = "Ranks should be flat: a U means too little spread, and a slope means a bias."
        charts[text] = partial(rank_figure, result.scores.ranks)
    charts["The quantiles should lie on the dashed line."] = partial(quantile_figure, result)
    if result.drawn.variogram.size:
        text = "A variogram below the observed one means that the draws are too smooth."
        charts[text] = partial(variogram_figure, result)
    if result.drawn.spectrum.size and result.observed.spectrum.size:
        text = "The spectra should agree down to the shortest waves, which hold the fine detail."
        charts[text] = partial(spectrum_figure, result)
    if result.importances is not None and len(result.importances) > 1:
        text = "A predictor's importance is how far the best estimate moves when it is shuffled."
        charts[text] = partial(importance_figure, result.importances)
    return Block("Distribution and texture", " ".join(charts), None, [*charts.values()])


def _climate(result: Evaluation, atlas: Atlas) -> Iterator[Block]:
    observed, drawn = result.observed.indices, result.drawn.indices
    means = {"Observed mean": observed["mean"].values, "Drawn mean": drawn["mean"].values}
    text = "The two maps share a scale, and should look alike."
    yield Block("Mean climate", text, None, atlas.values(means, observed["mean"].units), 2)
    pictures = []
    for key, (values, units) in observed.items():
        if key in drawn and _varies(bias := drawn[key].values - values):
            pictures += atlas.differences({f"Bias: {TITLES[key]}": bias}, units, key)
    if pictures:
        text = "Drawn less observed. Each map has its own scale, so read the numbers on it."
        yield Block("Biases", text, None, pictures)


def change_blocks(change: Change, atlas: Atlas) -> Iterator[Block]:
    """Yield the tables and maps of one target's change."""
    text = f"{_CHANGE}{_OWN * bool(change.simulated)} {level_caveat(change.downscaled)}"
    yield from _tables(
        Block("Indices", text, change_table(change)),
        Block("Return levels", _RETURN_CHANGE, return_level_change_table(change)),
    )
    rows, pictures = change.figures()["indices"], []
    titles = {"downscaled": "downscaled change", "model": "climate model's change"}
    for key, row in rows.items() if len(change.target.columns) > 1 else ():
        if _varies((maps := change.maps(key))["downscaled"]):
            fields = {f"{TITLES[key]}: {titles[name]}": values for name, values in maps.items()}
            pictures.append(atlas.differences(fields, row["change_units"], key))
    text = "Future against past."
    if pairs := [picture for pair in pictures if len(pair) == 2 for picture in pair]:
        shared = " Each index has one scale for the downscaled change and the climate model's own."
        yield Block("Maps of the change", text + shared, None, pairs, 2)
    if singles := [pair[0] for pair in pictures if len(pair) == 1]:
        yield Block("Further maps" if pairs else "Maps of the change", text, None, singles)
    past, future = (run.indices["mean"].values for run in change.downscaled)
    title, amounts = "Change" + " (%)" * change.is_relative("mean"), change.maps("mean")
    yield from _by_station(atlas, {"Past": past, "Future": future}, title, amounts["downscaled"])


def _by_station(
    atlas: Atlas, means: dict[str, Array], title: str, differences: Array
) -> Iterator[Block]:
    if 0 < len(names := atlas.names) <= _MOST_STATIONS:
        rows = [
            [name, *(number(values[i]) for values in means.values()), number(differences[i], "+")]
            for i, name in enumerate(names)
        ]
        table = Listing(["Station", *means, title], rows)
        yield Block("Each station's mean", f"In {atlas.target.units}.", table, folded=True)
