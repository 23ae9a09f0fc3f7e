"""Reading an archive's arrays."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmsbtm._store.arrays import Arrays


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_an_array_is_never_held_twice(compression):
    values = np.arange(3_000_003, dtype="<f8").reshape(3, -1)
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression, compresslevel=1) as archive:
        archive.writestr("0.bin", values.tobytes())
    tracemalloc.start()
    found = Arrays(zipfile.ZipFile(file)).take("0.bin", "<f8", [*values.shape])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(found, values, strict=True)
    assert found.flags.writeable
    assert peak < 1.3 * values.nbytes
