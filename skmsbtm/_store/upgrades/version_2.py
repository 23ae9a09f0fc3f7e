"""From format 2 to 3. Format 2 described the map's data and the chain's by different parts."""

from collections.abc import Callable

import numpy as np

from ..arrays import Arrays, Node
from .rewriting import body_of, rewrite

# Those that the estimators have gained
_PARAMETERS: dict[str, dict[str, Node]] = {
    "Downscaler": {"n_jobs": None, "random_state": None, "verbose": 0, "conserve": False},
    "MultiScaleTransportMap": {"linear": "auto"},
}


def upgrade(tree: Node, arrays: Arrays) -> Node:
    """Return the tree in format 3."""
    rules = {
        "adjustment": _adjustment,
        "chained": _chained,
        "climate": lambda body, _: {"climate": body | {"whole": None}},
        "censored_margin": _gained("censored_margin", "effects", "shape"),
        "climatology": _gained("climatology", "extremes", "support"),
        "dependence": _dependence,
        "estimator": _estimator,
        "guess": _gained("mean_model", "harmonics", "sharing"),
        "local_processes": _local_processes,
        "normal_margin": _gained("normal_margin", "spread", "shape"),
        "ridge": lambda body, _: {"ridge": body | {"season_weight": 3.0, "components": None}},
        "scale": lambda body, _: {"scale": body | {"predictor": None}},
        "shape": lambda body, _: {"transport_link": body},
        "target": _gained("target", "stacking", "skill"),
        "two_scale": _two_scale,
    }
    return rewrite(tree, rules, arrays)


def _gained(tag: str, *keys: str) -> Callable[[Node, Arrays], Node]:
    """Return the rule for a part whose new entries are all absent."""
    return lambda body, _: {tag: body | dict.fromkeys(keys)}


def _dependence(body: Node, arrays: Arrays) -> Node:
    widths = np.ones(len(arrays.read(body["time_constants"])), np.int64)
    return {"dependence": body | {"widths": arrays.add(widths), "single": False}}


def _local_processes(body: Node, arrays: Arrays) -> Node:
    return {"local_processes": body | {"loadings": [None] * len(body["anchors"]), "single": False}}


def _adjustment(body: Node, arrays: Arrays) -> Node:
    body["historical"], body["reference"] = body.pop("theirs"), body.pop("ours")
    return {"adjustment": body | {"largest_factor": 5.0, "mapping": None, "smooth": False}}


def _estimator(body: Node, arrays: Arrays) -> Node:
    if gained := _PARAMETERS.get(body["class"]):
        body["parameters"]["dict"] |= gained
        notes = body["notes"]["dict"]
        for name in notes.keys() & gained.keys():  # As a parameter it would change results.
            notes[f"attached_{name}"] = notes.pop(name)
    return {"estimator": body}


def _variable(side: Node, label: str, **known: Node) -> Node:
    unknown: Node = {"level": None, "usual": [], "terms": 0, "climate": None, "adjustment": None}
    unknown |= {"covariates": None, "bounds": None, "scalars": None}
    return {"variable": body_of(side) | {"label": label, "normals": None} | unknown | known}


def _columns(label: str, size: int, arrays: Arrays, columns: Node = None) -> Node:
    """Describe some columns of a plain matrix."""
    side: Node = {
        "name": label,
        "attrs": {"dict": {}},
        "dims": [],
        "shape": [size],
        "mapping": None,
    }
    side |= {"coords": {"dict": {}}, "metric": "", "locations": arrays.add(np.empty((size, 0)))}
    return _variable({"side": side | {"columns": columns or arrays.add(np.arange(size))}}, label)


def _run(adaptation: Node, labels: list[str]) -> list[Node]:
    keys = ("sides", "levels", "usual", "adjustments")
    rows = zip(labels, *map(body_of(adaptation).get, keys), strict=True) if adaptation else ()
    return [
        _variable(side, label, level=level, usual=usual, adjustment=adjustment)
        for label, side, level, usual, adjustment in rows
    ]


def _name(side: Node, otherwise: str) -> str:
    return body_of(side)["name"] or otherwise


def _downscaling(schema: Node, model: Node, postprocessors: list[Node]) -> Node:
    tag = "labelled_schema" if "seen" in schema else "plain_schema"
    timeless: Node = {"clock": None, "lags": [0], "stride": 1, "unseen": None}
    timeless |= {"windows": None, "origins": [], "months": 0} if "seen" in schema else {}
    timeless |= {"trained": []} if "seen" in schema else {}
    body = {"schema": {tag: timeless | schema}, "model": model, "postprocessors": postprocessors}
    return {"downscaling": body | {"detrending": None}}


def _two_scale(body: Node, arrays: Arrays) -> Node:
    grids, n_coarse, name = body_of(body.pop("grids")), body.pop("n_coarse"), None
    schema = {"form": body.pop("form"), "joint": True}
    if grids is None:
        width = sum(body_of(body_of(body["estimator"])["state"])["sizes"]) - n_coarse
        schema["predictors"] = [_columns("X0", n_coarse, arrays)]
        schema["targets"] = [_columns("y", width, arrays)]
    else:
        coarse, fine = grids["coarse"], grids["fine"]
        name, label = body_of(coarse)["name"], _name(coarse, "coarse")
        predictor = _variable(coarse, label, usual=grids["level"], climate=grids["climate"])
        schema |= {"predictors": [predictor], "targets": [_variable(fine, _name(fine, "y"))]}
        schema |= {key: grids[key] for key in ("daily", "seen")}
        schema["run"] = _run(grids["adaptation"], [label])
    return _downscaling(schema, {"two_scale": body | {"predictor": name}}, [])


def _chained(body: Node, arrays: Arrays) -> Node:
    chain, records = body_of(body["chain"]), body_of(body["grids"])
    predictors, targets = (list(map(body_of, chain[key])) for key in ("predictors", "targets"))
    schema = {"form": body["form"], "joint": False, "lags": body["lags"]}
    if records is None:
        sizes = [predictor["points"]["array"][2][0] for predictor in predictors]
        schema["predictors"] = [_columns(f"X{i}", size, arrays) for i, size in enumerate(sizes)]
        schema["targets"] = [_columns("y", body["n_columns"], arrays, body["columns"])]
    else:
        keys = ("predictors", "labels", "levels", "usual", "terms", "climates")
        schema["predictors"] = [
            _variable(side, label, level=level, usual=usual, terms=terms, climate=climate)
            for side, label, level, usual, terms, climate in zip(
                *map(records.get, keys), strict=True
            )
        ]
        schema["targets"] = [_variable(side, _name(side, "y")) for side in records["targets"]]
        schema |= {key: records[key] for key in ("clock", "stride", "unseen", "seen")}
        schema |= {"daily": False, "run": _run(records["adaptation"], records["labels"])}
    variables = [*schema["predictors"], *schema["targets"]]
    for part, variable in zip([*predictors, *targets], variables, strict=True):
        part["name"] = body_of(variable)["label"]
    for target in targets:
        target["mean_model"], target["spatial"] = target.pop("guess"), target.pop("shape")
    constraints = []
    for ranking in map(body_of, chain.pop("rankings")):
        cells = [arrays.add(arrays.read(targets[i]["cells"])) for i in ranking["targets"]]
        constraints.append({"order_constraint": ranking | {"cells": cells}})
    return _downscaling(schema, body["chain"], constraints)
