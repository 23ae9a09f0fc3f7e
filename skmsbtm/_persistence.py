"""Saved models: a zip archive of one JSON manifest and raw arrays. Loading runs no code.

The manifest names the format and its version, and holds the model as a tree. In it, a JSON object
is one tagged value, such as {"array": ...}; only the classes listed here can appear.
"""

import dataclasses
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from . import __version__
from ._aggregation import Aggregation
from ._atomic import atomic
from ._competitors.matern import MaternBlockGP
from ._competitors.process import Process
from ._competitors.recursive import NARGP, HierarchicalKriging
from ._competitors.vae import MultiScaleVAE
from ._covariance import Covariance
from ._downscaling.boundary import Boundary
from ._downscaling.downscaler import Downscaler
from ._downscaling.side import Side
from ._memory import require_memory
from ._standardize import Margin
from ._transport.estimator import MultiScaleTransportMap
from ._transport.fitting import Fit, Settings
from ._transport.solvers import Solver
from ._transport.warp import Warp

FORMAT_VERSION = 1
_ESTIMATORS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        MultiScaleTransportMap,
        MaternBlockGP,
        HierarchicalKriging,
        NARGP,
        MultiScaleVAE,
        Downscaler,
    )
}
_RECORDS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        Aggregation,
        Boundary,
        Covariance,
        Fit,
        Margin,
        Process,
        Settings,
        Side,
        Solver,
        Warp,
    )
}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
_MOST_COMPRESSION = 1100  # Deflate cannot exceed a ratio of 1,032.


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which later releases will open.

    The file is replaced whole or not at all. It holds the training data of a transport map.

    Parameters
    ----------
    model : estimator of this package
    path : str or path
    """
    if type(model) not in _ESTIMATORS.values():
        raise TypeError(f"Only this package's estimators can be saved; got {type(model).__name__}.")
    check_is_fitted(model)
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
    ):
        manifest = {"format": "skmsbtm", "version": FORMAT_VERSION, "release": __version__}
        archive.writestr("manifest.json", json.dumps(manifest | {"model": _encode(model, archive)}))


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    def encode(item: Any) -> Any:
        return _encode(item, archive)

    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, dict):
        return {"dict": {str(key): encode(item) for key, item in value.items()}}
    if type(value) in _ESTIMATORS.values():
        parameters = value.get_params(deep=False)
        state = {key: item for key, item in vars(value).items() if key not in parameters}
        if state and hasattr(value, "_export"):
            state = value._export(state)
        return {"estimator": [type(value).__name__, encode(parameters), encode(state)]}
    if type(value) in _RECORDS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"record": [type(value).__name__, encode(fields)]}
    if isinstance(value, np.random.Generator):
        return {"generator": encode(dict(value.bit_generator.state))}
    if isinstance(value, np.random.RandomState):
        return {"random_state": encode(value.get_state(legacy=False))}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return {"sparse": encode([matrix.data, matrix.indices, matrix.indptr, [*matrix.shape]])}
    array = np.asarray(value)
    if array.dtype.kind == "O":
        return {"text": encode(array.astype(str))}
    name, dtype = f"{len(archive.filelist)}.bin", array.dtype.newbyteorder("<")
    with archive.open(name, "w", force_zip64=True) as member:
        member.write(np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data)
    return {"array": [name, dtype.str, array.shape]}


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that `save` wrote. It gives the same draws as the original.

    Parameters
    ----------
    path : str or path
    """
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            _check_sizes(archive, os.fstat(file.fileno()).st_size)
            manifest = json.loads(archive.read("manifest.json"))
            version = manifest["version"] if manifest["format"] == "skmsbtm" else 0
            if version == FORMAT_VERSION:
                model = _decode(manifest["model"], archive)
                check_is_fitted(model)
                return model
            if not version > FORMAT_VERSION:
                raise ValueError(f"unknown format version {version}")
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
        ) as error:
            raise ValueError(
                f"{path} is not a skmsbtm model file, or is truncated or damaged ({error})."
            ) from error
    raise ValueError(
        f"{path} was saved by a newer skmsbtm ({manifest.get('release')}), in format version "
        f"{version}. This one reads up to version {FORMAT_VERSION}: upgrade it."
    )


def _check_sizes(archive: zipfile.ZipFile, size: int) -> None:
    declared = sum(member.file_size for member in archive.infolist())
    known = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if declared > _MOST_COMPRESSION * size or any(
        m.compress_type not in known for m in archive.infolist()
    ):
        raise ValueError("it declares more data than it can hold")
    require_memory(declared / 2, "This model", "Load it on a larger machine.")


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, body),) = node.items()
    if tag == "dict":
        return {key: _decode(item, archive) for key, item in body.items()}
    body = _decode(body, archive)
    match tag:
        case "tuple":
            return tuple(body)
        case "text":
            return body.astype(object)
        case "record":
            return _RECORDS[body[0]](**body[1])
        case "estimator":
            model, state = _ESTIMATORS[body[0]](**body[1]), body[2]
            if any(hasattr(model, key) for key in state):
                raise ValueError("its state would replace a method or a parameter")
            vars(model).update(state)
            if state and hasattr(model, "_rebuild"):
                model._rebuild()
            return model
        case "sparse":
            matrix = sparse.csr_array(tuple(body[:3]), shape=tuple(body[3]))
            matrix.check_format()
            return matrix
        case "generator" | "random_state" if body["bit_generator"] in _GENERATORS:
            bits = getattr(np.random, body["bit_generator"])()
            bits.state = body
            return (np.random.Generator if tag == "generator" else np.random.RandomState)(bits)
        case "array":
            member, dtype, shape = archive.getinfo(body[0]), np.dtype(body[1]), body[2]
            if (
                dtype.kind not in "biufSUMm"
                or math.prod(shape) * dtype.itemsize != member.file_size
            ):
                raise ValueError("an array is not of its declared size")
            del archive.NameToInfo[
                member.filename
            ]  # Each is read once, so the total is as declared.
            return (
                np.frombuffer(archive.read(member), dtype)
                .reshape(shape)
                .astype(dtype.newbyteorder("="))
            )
    raise ValueError(f"unknown entry {tag!r}")
