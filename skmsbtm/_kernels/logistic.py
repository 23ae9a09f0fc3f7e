"""The censored logistic likelihood, whose location and log scale follow two curves."""

from .._utils.typing import Array
from .jit import kernel
from .lanes import decay, load, log, store

# Each cell's sums: minus its log likelihood, its gradient, and the entries of its information.
VALUE, BY_LOCATION, BY_SCALE, LOCATIONS, MIXED, SCALES = range(6)
_PRODUCT, _ERROR, _LOG_SCALE, _BELOW, _ABOVE, ROOM = range(6, 12)
_RUN = 256  # fields whose factors, each at most 4, share one logarithm


@kernel
def logistic_loss(
    errors: Array,
    sides: Array,
    position: Array,
    curves: Array,
    offsets: Array,
    shifts: Array,
    log_scale: Array,
    by_curves: Array,
    vectors: Array,
    sums: Array,
) -> None:
    """Sum over (fields, cells). `shifts`, by field, and `log_scale` become their gradients.

    The density is F·(1 − F)/scale, and the two `sides` say which of the factors a value keeps.
    `position` is among the curves' knots. `vectors` and `sums` are two views of the same zeros,
    (ROOM, cells). The information is Gauss and Newton's, which is never negative.
    """
    for i in range(len(errors)):
        for j in range(errors.shape[1]):
            k = min(int(position[i, j]), curves.shape[1] - 2)
            share = position[i, j] - k
            location = curves[0, k] + share * (curves[0, k + 1] - curves[0, k]) + offsets[0, j]
            scale = curves[1, k] + share * (curves[1, k + 1] - curves[1, k]) + offsets[1, j]
            sums[_ERROR, j] = errors[i, j] - location - shifts[i, 0]
            sums[_LOG_SCALE, j] = log_scale[i, j] + scale + shifts[i, 1]
            sums[_BELOW, j], sums[_ABOVE, j] = sides[0, i, j], sides[1, i, j]
        for j in range(vectors.shape[1]):
            below, above = load(vectors, _BELOW, j), load(vectors, _ABOVE, j)
            precision = decay(load(vectors, _LOG_SCALE, j))
            t = load(vectors, _ERROR, j) * precision
            size = max(t, 0.0 - t)
            tail = decay(size)
            cdf = 0.5 + min(max(1e300 * t, -1.0), 1.0) * (1.0 / (1.0 + tail) - 0.5)
            by_t, weight = (below + above) * cdf - below, (below + above) * cdf * (1.0 - cdf)
            value = below * above * load(vectors, _LOG_SCALE, j)
            value += 0.5 * (below * (size - t) + above * (size + t))
            product = (1.0 + below * tail) * (1.0 + above * tail)
            if i % _RUN:
                product *= load(vectors, _PRODUCT, j)
            if (i + 1) % _RUN == 0 or i + 1 == len(errors):
                value += log(product)
            by_location, by_scale = 0.0 - by_t * precision, below * above - by_t * t
            store(vectors, product, _PRODUCT, j)
            store(vectors, by_location, _ERROR, j)
            store(vectors, by_scale, _LOG_SCALE, j)
            mixed, scales = weight * precision * t, weight * t * t + below * above
            terms = value, by_location, by_scale, weight * precision * precision, mixed, scales
            for k in range(6):
                store(vectors, load(vectors, k, j) + terms[k], k, j)
        for part in range(2):
            total = 0.0
            for j in range(errors.shape[1]):
                k, by = min(int(position[i, j]), curves.shape[1] - 2), sums[_ERROR + part, j]
                by_curves[part, k] += by * (k + 1 - position[i, j])
                by_curves[part, k + 1] += by * (position[i, j] - k)
                log_scale[i, j] = by
                total += by
            shifts[i, part] = total
