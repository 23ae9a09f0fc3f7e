"""Between a model and the manifest's tree, by the schema that each of its parts declares.

In the tree, a value that JSON lacks is an object with one key, its tag, such as {"array": ...}.
"""

import re
import zipfile
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator

from .._competitors.matern import MaternBlockGP
from .._competitors.recursive import NARGP, HierarchicalKriging
from .._competitors.vae import MultiScaleVAE
from .._downscaling.downscaler import Downscaler
from .._transport.estimator import MultiScaleTransportMap
from .._utils.fitted import State, set_state, state_of
from .._utils.parts import PARTS, Part, stored
from .._utils.typing import Array
from .arrays import Arrays, Node

ESTIMATORS: dict[str, type[BaseEstimator]] = {
    "Downscaler": Downscaler,
    "HierarchicalKriging": HierarchicalKriging,
    "MaternBlockGP": MaternBlockGP,
    "MultiScaleTransportMap": MultiScaleTransportMap,
    "MultiScaleVAE": MultiScaleVAE,
    "NARGP": NARGP,
}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
_SCALARS = {"bool": bool, "int": int, "float": int | float, "text": str}
_ARRAYS = {"bool": "b", "int": "iu", "float": "f", "number": "iuf"}
_OUTPUT = "_sklearn_output_config"  # where `set_output` keeps its choice, which has no getter
_PRIVATE = ("_state", "_metadata_request", _OUTPUT)
_PACKED_BYTES = 2**26  # Later floats are mostly a chain's weights, which pack slowly and by little.


@dataclass
class Estimator(Part, name="estimator"):
    """A public estimator: its settings, and what it has learnt."""

    kind: str = stored("text", key="class")
    parameters: dict[str, Any] = stored("dict of value")
    state: State | None = stored(
        "transport_map|linear_map|recursion|block_averages|autoencoder|downscaling?"
    )
    feature_names: Array | None = stored("value")
    output: dict[str, str] = stored("dict of text")  # from `set_output`
    score_request: dict[str, Any] = stored("dict of value")  # from `set_score_request`
    notes: dict[str, Any] = stored("dict of value")  # attributes that the user attached

    @classmethod
    def of(cls, model: BaseEstimator) -> Self:
        """Describe an estimator."""
        attributes, parameters = vars(model), model.get_params(deep=False)
        requests = model.get_metadata_routing().score.requests
        state = state_of(model) if "n_features_in_" in attributes else None
        fitted = state.attributes() if state else ()
        known = {*parameters, *fitted, *_PRIVATE, "feature_names_in_"}
        return cls(
            type(model).__name__,
            parameters,
            state,
            attributes.get("feature_names_in_"),
            attributes.get(_OUTPUT, {}),
            {name: alias for name, alias in requests.items() if alias is not None},
            {key: attributes[key] for key in attributes if key not in known},
        )

    def build(self) -> BaseEstimator:
        """Invert `of`."""
        model = ESTIMATORS[self.kind](**self.parameters)
        if any(hasattr(model, key) for key in self.notes):
            raise ValueError("its state would replace a method or a parameter")
        vars(model).update(self.notes)
        if self.state is not None:
            set_state(model, self.state)
        if self.feature_names is not None:
            model.feature_names_in_ = self.feature_names
        if self.output:
            model.set_output(**self.output)
        if self.score_request:
            with sklearn.config_context(enable_metadata_routing=True):
                model.set_score_request(**self.score_request)
        return model


@dataclass
class Encoder:
    """Puts arrays into an archive, and returns the tree that names them."""

    archive: zipfile.ZipFile
    written: int = 0  # bytes

    def write(self, kind: str, value: Any) -> Node:
        """Return the node of a value of some kind."""
        container, _, inner = kind.partition(" of ")
        if value is not None and inner and container == "list":
            return [self.write(inner, item) for item in value]
        if value is not None and inner:
            return {"dict": {str(key): self.write(inner, item) for key, item in value.items()}}
        if type(value) in ESTIMATORS.values():
            value = Estimator.of(value)
        if not isinstance(value, Part):
            if isinstance(value, BaseEstimator):
                name = type(value).__name__
                raise TypeError(
                    f"Only this package's own estimators can be saved, alone or as a guess; got "
                    f"{name}. Use pickle for it."
                )
            return self._value(value)
        entries = value.entries()
        body = {key: self.write(k, entries[name]) for key, (name, k) in value.declared().items()}
        return {value.part_name: body}

    def _value(self, value: Any) -> Node:
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return float(value) if value.dtype.kind == "f" else value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        if isinstance(value, list | dict):
            return self.write(f"{'list' if isinstance(value, list) else 'dict'} of value", value)
        if isinstance(value, tuple):
            return {"tuple": self._value(list(value))}
        if isinstance(value, np.random.Generator):
            return {"generator": self._value(dict(value.bit_generator.state))}
        if isinstance(value, np.random.RandomState):
            return {"random_state": self._value(value.get_state(legacy=False))}
        if sparse.issparse(value):
            rows = sparse.csr_array(value)
            return {"sparse": self._value([rows.data, rows.indices, rows.indptr, [*rows.shape]])}
        array = np.asarray(value)
        if array.dtype.kind in "OT":
            if array.ndim == 0 and array.item() is value:  # Of no known type, so kept as text.
                return str(value)
            return {"objects": [array.dtype.kind, array.shape, self._value(list(array.flat))]}
        if array.dtype.kind == "V":
            raise TypeError(f"Arrays of records cannot be saved; got one of {array.dtype}.")
        name, dtype = f"{len(self.archive.filelist)}.bin", array.dtype.newbyteorder("<")
        self.written += array.nbytes
        stored = self.written > _PACKED_BYTES and dtype.kind == "f"
        self.archive.compression = zipfile.ZIP_STORED if stored else zipfile.ZIP_DEFLATED
        with self.archive.open(name, "w", force_zip64=True) as member:
            member.write(np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data)
        return {"array": [name, dtype.str, array.shape]}


@dataclass
class Decoder:
    """Builds the values of a tree. A part's shapes are checked before its arrays are read."""

    arrays: Arrays

    def read(self, kind: str, node: Node) -> Any:
        """Return the value of a node of some kind."""
        _check(kind, node, {})
        return self.value(node)

    def value(self, node: Node) -> Any:
        """Return the value of any node."""
        if isinstance(node, list):
            return [self.value(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, body),) = node.items()
        if tag in PARTS:
            return self._part(PARTS[tag], body)
        if tag == "dict":
            return {key: self.value(item) for key, item in body.items()}
        body = self.value(body)
        match tag:
            case "tuple":
                return tuple(body)
            case "bytes":
                return bytes.fromhex(body)
            case "objects":
                items = np.fromiter(body[2], object).reshape(body[1])
                return items.astype("T") if body[0] == "T" else items
            case "sparse":
                matrix = sparse.csr_array(tuple(body[:3]), shape=tuple(body[3]))
                matrix.check_format()
                return matrix
            case "generator" | "random_state" if body["bit_generator"] in _GENERATORS:
                bits = getattr(np.random, body["bit_generator"])()
                bits.state = body
                return (np.random.Generator if tag == "generator" else np.random.RandomState)(bits)
            case "array":
                return self.arrays.take(*body)
        raise ValueError(f"unknown entry {tag!r}")

    def _part(self, cls: type[Part], body: dict[str, Node]) -> Any:
        schema, lengths = cls.declared(), dict[str, int]()
        if odd := schema.keys() ^ body.keys():
            raise ValueError(f"its {cls.part_name} lacks or does not know {sorted(odd)}")
        for key, (_, kind) in schema.items():
            _check(kind, body[key], lengths)
        part = cls.from_entries(
            **{name: self.value(body[key]) for key, (name, _) in schema.items()}
        )
        return part.build() if isinstance(part, Estimator) else part


def _check(kind: str, node: Node, lengths: dict[str, int]) -> None:
    """Refuse a node of another kind. `lengths` collects those that a part's arrays share."""
    container, _, inner = kind.partition(" of ")
    if kind == "value" or (node is None and not inner and kind.endswith("?")):
        return
    kind = kind.removesuffix("?")
    if inner:
        valid = isinstance(node, list if container == "list" else dict)
        for item in node["dict"].values() if isinstance(node, dict) else node:
            _check(inner, item, {})
    elif array := re.fullmatch(r"(\w+)\[(.*)\]", kind):
        _, code, shape = node["array"]
        valid = np.dtype(code).kind in _ARRAYS[array[1]]
        for name, length in (
            zip(array[2].split(", "), shape, strict=True) if array[2] != "..." else ()
        ):
            valid &= length == (int(name) if name.isdigit() else lengths.setdefault(name, length))
        kind += ", or not of its declared size"
    else:
        valid = (
            isinstance(node, _SCALARS[kind]) if kind in _SCALARS else {*node} <= {*kind.split("|")}
        )
    if not valid:
        raise ValueError(f"an entry is not of the kind {kind}")
