"""The yardstick for the tuned kernel: the same evidence and gradient as a loop over LAPACK."""

import ctypes
import math

import numba
import numpy as np
from numba.extending import get_cython_function_address

_potrf, _potri = (
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
    for name in ("dpotrf", "dpotri")
)


@numba.njit(nogil=True)
def evidence(values, index, q, gamma, e, sigma2):
    """Return the log evidence, then its derivatives by log e, log σ² and each log q.

    `values` is (locations, fields) with a last row of zeros, and each row of `index` names a
    location's neighbours and then the location. A flat intercept is integrated out.
    """
    n, m, alpha = values.shape[1], len(q), 2.0625
    alpha_post, total = alpha + (n - 1) / 2, np.zeros(3 + m)
    K, rho, falloff, A = np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    triangle, size, status = np.uint8([76]), np.int32([n]), np.int32([0])  # 76 is "L".
    for i in range(len(index)):
        X, y = values[index[i, :m]] * np.sqrt(q).reshape(m, 1), values[index[i, m]]
        gram = X.T @ X
        for j in range(n):
            for k in range(j + 1):
                t = math.sqrt(3 * max(gram[j, j] + gram[k, k] - 2 * gram[j, k], 0.0)) / gamma
                falloff[j, k] = falloff[k, j] = math.exp(-t)
                rho[j, k] = rho[k, j] = (1 + t) * falloff[j, k]
                K[j, k] = K[k, j] = (gram[j, k] + sigma2[i] * rho[j, k]) / e[i]
        P = K + np.eye(n)
        _potrf(triangle.ctypes, size.ctypes, P.ctypes, size.ctypes, status.ctypes)
        half_log_determinant = np.log(np.diag(P)).sum()
        _potri(triangle.ctypes, size.ctypes, P.ctypes, size.ctypes, status.ctypes)
        for j in range(n):
            for k in range(j):
                P[j, k] = P[k, j]
        u = P.sum(axis=0)
        P -= np.outer(u, u / u.sum())
        a, beta = P @ y, e[i] * (alpha - 1)
        beta_post = beta + y @ a / 2
        total[0] += (
            alpha * math.log(beta)
            - alpha_post * math.log(beta_post)
            - half_log_determinant
            - (math.log(u.sum()) + (n - 1) * math.log(2 * math.pi)) / 2
            + math.lgamma(alpha_post)
            - math.lgamma(alpha)
        )
        total[1] += alpha - alpha_post * beta / beta_post
        for j in range(n):
            degree = 0.0
            for k in range(n):
                w = (alpha_post / beta_post * a[j] * a[k] - P[j, k]) / 2
                total[1] -= w * K[j, k]
                total[2] += w * sigma2[i] * rho[j, k] / e[i]
                c = 3 * sigma2[i] / gamma**2 * w * falloff[j, k]
                A[j, k] = w + c
                degree += c
            A[j, j] -= degree
        total[3:] += ((X @ A) * X).sum(axis=1) / e[i]
    return total
