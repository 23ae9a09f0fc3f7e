"""Saved models: a zip archive of one JSON manifest and raw arrays. Loading runs no code."""

import json
import os
import zipfile
import zlib

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._io.atomic import atomic
from .._utils.memory import require_memory
from .._utils.parallel import single_blas
from .._version import __version__
from .arrays import Arrays
from .tree import Decoder, Encoder
from .upgrades import version_1, version_2

_UPGRADES = [version_1.upgrade, version_2.upgrade]  # each from its format to the next
FORMAT_VERSION = len(_UPGRADES) + 1
# Deflate at level 1, which every release writes, packs even zeros by less than this.
_MOST_COMPRESSION = 250


def save(model: BaseEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which later releases will open.

    The file is replaced whole or not at all. It holds the training data of a transport map.
    A pickle, by contrast, is only for the version that wrote it.

    Parameters
    ----------
    model : estimator of this package
    path : str or path

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap, load, save
    >>> model = MultiScaleTransportMap().fit(np.random.default_rng(0).normal(size=(10, 6)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/map.model")
    ...     again = load(f"{folder}/map.model")
    >>> again.n_features_in_
    6
    """
    if not isinstance(model, BaseEstimator):
        raise TypeError(
            f"Only this package's own estimators can be saved; got {type(model).__name__}."
        )
    check_is_fitted(model)
    with (
        single_blas,  # as when drawing, since a map may yet have to fit its model of gaps
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
    ):
        manifest = {"format": "skmsbtm", "version": FORMAT_VERSION, "release": __version__}
        tree = Encoder(archive).write("estimator", model)
        archive.writestr("manifest.json", json.dumps(manifest | {"model": tree}))


def load(path: str | os.PathLike[str]) -> BaseEstimator:
    """Read an estimator that `save` wrote. It gives the same draws as the original.

    Parameters
    ----------
    path : str or path

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap, load, save
    >>> model = MultiScaleTransportMap().fit(np.random.default_rng(0).normal(size=(10, 6)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/map.model")
    ...     again = load(f"{folder}/map.model")
    >>> np.array_equal(again.sample(3, random_state=0), model.sample(3, random_state=0))
    True
    """
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            _check_sizes(archive, os.fstat(file.fileno()).st_size)
            manifest = json.loads(archive.read("manifest.json"))
            version = manifest["version"] if manifest["format"] == "skmsbtm" else 0
            if 1 <= version <= FORMAT_VERSION:
                tree, arrays = manifest["model"], Arrays(archive)
                for upgrade in _UPGRADES[version - 1 :]:
                    tree = upgrade(tree, arrays)
                model = Decoder(arrays).read("estimator", tree)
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
