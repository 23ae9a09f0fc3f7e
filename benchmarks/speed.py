"""Speed at the paper's size, as ratios within one run."""

import resource
import timeit

import lapack
import numpy as np
from tasks import paper_size
from threadpoolctl import threadpool_limits

from skmsbtm import MultiScaleTransportMap


def seconds(work, repeat=3):
    """Return the best of a few timings."""
    return min(timeit.repeat(work, number=1, repeat=repeat))


def plain_arguments(model, train):
    """Return each scale's arguments for the plain version, from the fitted attributes."""
    values = (train - train.mean(axis=0)) / train.std(axis=0, ddof=1)
    start, before, result = 0, values[:, :0], []
    for r, theta in enumerate(model.theta_):
        own, ell = values[:, start + model.order_[r]], model.lengthscales_[r]
        same, cross, offset = model.neighbors_[r], model.cross_neighbors_[r], before.shape[1]
        index = np.c_[np.where(same < 0, -1, same + offset), cross, offset + np.arange(len(ell))]
        q = [theta["q0"] - theta["q1"] * (k + 1) for k in range(same.shape[1])]
        q += [theta["q0_cross"] - theta["q1_cross"] * (k + 1) for k in range(cross.shape[1])]
        e = np.exp(theta["d1"]) * ell ** theta["d2"]
        sigma2 = np.exp(theta["sigma1"]) * ell ** theta["sigma2"]
        sigma2[0] *= r > 0
        stacked = np.vstack([before.T, own.T, np.zeros(len(own))])
        result.append((stacked, index, np.exp(q), np.exp(theta["gamma"]), e, sigma2))
        start, before = start + len(ell), own
    return result


def main():
    task = paper_size()
    model = MultiScaleTransportMap(task.locations, prior="zero", n_jobs=2)
    print(f"fit: {seconds(lambda: model.fit(task.train), 2):.2f} s")
    draw = seconds(lambda: model.sample_conditional(task.test[:1, :336], 100), 2)
    print(f"100 draws: {draw:.2f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")

    model.set_params(epsilon=0, max_neighbors=9).fit(task.train)
    two = seconds(lambda: model.log_marginal_likelihood(eval_gradient=True))
    model.set_params(n_jobs=1)
    one = seconds(lambda: model.log_marginal_likelihood(eval_gradient=True))
    arguments = plain_arguments(model, task.train)
    with threadpool_limits(1):
        total = sum(lapack.evidence(*scale)[0] for scale in arguments)
        plain = seconds(lambda: [lapack.evidence(*scale) for scale in arguments], 1)
    jacobian = 39 * np.log(task.train.std(axis=0, ddof=1)).sum()
    np.testing.assert_allclose(total - jacobian, model.log_marginal_likelihood(), rtol=1e-9)
    print(f"one pass: {one:.2f} s, {plain / one:.1f} times faster than the loop over LAPACK")
    print(f"two threads: {two:.2f} s, {one / two:.2f} times faster than one")


if __name__ == "__main__":
    main()
