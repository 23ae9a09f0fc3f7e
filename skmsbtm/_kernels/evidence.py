"""The evidence of each location's regression, and its gradient."""

import math
from typing import Any

import numpy as np

from .._typing import Array
from .dense import dot, dots, gram, invert, matrix, padded
from .jit import helper, kernel
from .lanes import LANES, load, log, splat, store
from .regression import (
    LINEAR,
    NOISY,
    NONLINEAR,
    ONES,
    TARGET,
    Workspace,
    condition,
    half_log_determinant,
    workspace,
)

# Rows of the result: the log evidence, then its derivatives by log e, log σ², α, and by the
# logarithm of each relevance.
VALUE, NOISE, AMPLITUDE, SHAPE, RELEVANCE = range(5)


@helper
def marginalize(out: Array, alpha: float, e: Any, count: int, quadratic: Any, half_log: Any) -> Any:
    """Integrate out the variance: write the evidence, and its derivatives through α and β.

    Return α̃/β̃. The derivative by α lacks ψ(α̃) − ψ(α), which is the same at all locations.
    """
    beta = e * (alpha - 1.0)
    alpha_post, beta_post = alpha + 0.5 * count, beta + 0.5 * quadratic
    log_beta, log_beta_post = log(beta), log(beta_post)
    constant = math.lgamma(alpha_post) - math.lgamma(alpha) - 0.5 * count * math.log(2 * math.pi)
    store(out, constant - half_log + alpha * log_beta - alpha_post * log_beta_post, VALUE)
    ratio = alpha_post / beta_post
    by_log_beta = alpha - ratio * beta
    store(out, by_log_beta, NOISE)
    store(out, log_beta - log_beta_post + by_log_beta / (alpha - 1.0), SHAPE)
    return ratio


@helper
def _weights(n: int, ratio: Any, inverse_s: Any, work: Workspace, upper: Array, au: Array) -> None:
    """Replace the factor by W = (α̃/β̃)·aaᵀ − G⁻¹ + uuᵀ/s, with a = G⁻¹(y − b) and u = G⁻¹1."""
    w, size = work.factor, len(work.factor)
    invert(w, size, upper)
    gram(upper, size, size, True, w)
    for i in range(n):
        a = dot(upper, i, work.vectors, TARGET, i, n)
        u = dot(upper, i, work.vectors, ONES, i, n)
        store(au, a, 0, i)
        store(au, u, 1, i)
        a, u = a * ratio, u * inverse_s
        for j in range(i + 1):
            store(w, a * load(au, 0, j) + u * load(au, 1, j) - load(w, i, j), i, j)


@helper
def _half_forms(lower: Array, x: Array, m: int, scale: Any, out: Array, row: int) -> None:
    """Set `out[row + k]` to scale·Σ_{j ≤ i} A_ij·x_ki·x_kj, for a lower triangular A."""
    for k in range(0, m, 4):
        s0 = s1 = s2 = s3 = splat(0.0)
        for i in range(0, len(lower), 2):
            left, right = dots(x, k, lower, i, 0, i + 2)
            s0 = s0 + left[0] * load(x, k, i) + right[0] * load(x, k, i + 1)
            s1 = s1 + left[1] * load(x, k + 1, i) + right[1] * load(x, k + 1, i + 1)
            s2 = s2 + left[2] * load(x, k + 2, i) + right[2] * load(x, k + 2, i + 1)
            s3 = s3 + left[3] * load(x, k + 3, i) + right[3] * load(x, k + 3, i + 1)
        sums = (s0, s1, s2, s3)
        for offset in range(min(4, m - k)):
            store(out, scale * sums[offset], row + k + offset)


@helper
def _differentiate(
    data: Array, e: Any, sigma2: Any, work: Workspace, x: Array, out: Array, rows: Array
) -> None:
    """Write ½·Σ W∘∂G for each parameter, without forming any ∂G."""
    m, n = len(data) - 1, data.shape[1]
    w, laplacian = work.factor, work.falloff
    for k in range(m):
        total = splat(0.0)
        for j in range(n):
            value = load(data, k, j)
            store(x, value, k, j)
            total += load(w, j, j) * value * value
        store(out, 0.5 * total, RELEVANCE + NOISY * m + k)
    # ∂ρ/∂(t²) = −(3/2)·exp(−√3·t), and Σ_{j<i} C_ij·(x_i − x_j)² is the form of C's Laplacian.
    linear = nonlinear = splat(0.0)
    for i in range(n):
        degree = linear_row = nonlinear_row = splat(0.0)
        for j in range(i):
            weight = load(w, i, j)
            linear_row += weight * load(work.linear, i, j)
            nonlinear_row += weight * load(work.correlation, i, j)
            c = weight * load(laplacian, i, j)
            store(laplacian, c, i, j)
            store(rows, load(rows, 0, j) + c, 0, j)
            degree += c
        store(rows, degree, 0, i)
        half = 0.5 * load(w, i, i)
        store(w, half, i, i)
        linear += linear_row + half * load(work.linear, i, i)
        nonlinear += nonlinear_row + half
    for i in range(len(w)):
        store(laplacian, -0.5 * load(rows, 0, i), i, i)
        if i % 2 == 0:
            store(w, 0.0, i, i + 1)
    _half_forms(w, x, m, 1.0 / e, out, RELEVANCE + LINEAR * m)
    _half_forms(laplacian, x, m, 3.0 * sigma2 / e, out, RELEVANCE + NONLINEAR * m)
    store(out, sigma2 * nonlinear / e, AMPLITUDE)
    store(out, load(out, NOISE) - (linear + sigma2 * nonlinear) / e, NOISE)


@kernel
def evidence(
    data: Array, relevance: Array, prior: Array, alpha: float, intercept: bool, gradient: bool
) -> Array:
    """Return `[block, row, lane]`, with the rows named above, for blocks of regressions."""
    m, n = data.shape[1] - 1, data.shape[2]
    work, size = workspace(n, m), padded(n)
    upper, x, rows = matrix(size, size), matrix(padded(m), size), matrix(2, size)
    result = np.zeros((len(data), RELEVANCE + 3 * m, LANES))
    for block in range(len(data)):
        out = result[block]
        e, sigma2 = load(prior, 0, block), load(prior, 1, block)
        quadratic, _, inverse_s = condition(data[block], relevance, e, sigma2, intercept, work)
        half_log = half_log_determinant(work.factor)
        if intercept:
            half_log -= 0.5 * log(inverse_s)
        ratio = marginalize(out, alpha, e, n - intercept, quadratic, half_log)
        if gradient:
            _weights(n, ratio, inverse_s, work, upper, rows)
            _differentiate(data[block], e, sigma2, work, x, out, rows)
            for term in range(3):
                for k in range(m):
                    row = RELEVANCE + term * m + k
                    store(out, relevance[term, k] * load(out, row), row)
    return result
