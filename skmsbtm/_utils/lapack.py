"""LAPACK in either precision, on several threads at once.

NumPy's routines work in double precision alone, and SciPy's hold the GIL. These call the same
library as SciPy does, through ctypes, which releases it. Matrices are symmetric.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from .typing import Array


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _call(name: str, like: Array, *arguments: bytes | int | Array) -> bool:
    """Call a routine in the precision of an array, and tell whether it succeeded."""
    values = [np.array(x, np.intc) if isinstance(x, int) else x for x in (*arguments, 0)]
    pointers = [x if isinstance(x, bytes) else x.ctypes.data for x in values]
    _routine({"f": "s", "d": "d"}[like.dtype.char] + name, len(values))(*pointers)
    return not values[-1]


def solve_positive(matrix: Array, b: Array) -> Array:
    """Solve a positive definite system, in its precision. Round-off may leave it indefinite."""
    a, x, n = np.array(matrix, order="C"), np.array(b, matrix.dtype, order="F"), len(matrix)
    return x if _call("posv", a, b"L", n, x.shape[1], a, n, x, n) else np.linalg.solve(matrix, b)


def inverse_factor(matrix: Array) -> Array:
    """Return L⁻¹, for the Cholesky factor L."""
    a, n = np.array(matrix, order="F"), len(matrix)
    if not (_call("potrf", a, b"L", n, a, n) and _call("trtri", a, b"L", b"N", n, a, n)):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.tril(a)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues, and the eigenvectors as columns."""
    a, n = np.array(matrix, order="F"), len(matrix)
    values, work = np.empty(n, a.dtype), np.empty(1 + 6 * n + 2 * n * n + 64 * n, a.dtype)
    integers = np.empty(3 + 5 * n, np.intc)
    if not _call("syevd", a, b"V", b"L", n, a, n, values, work, len(work), integers, len(integers)):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, a
