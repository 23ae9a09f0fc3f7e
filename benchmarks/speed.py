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


def interleaved(works, rounds):
    """Return each work's median time. Taking turns lets a drift in the machine's speed cancel."""
    return np.median([[seconds(work, 1) for work in works] for _ in range(rounds)], axis=0)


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
    arguments = plain_arguments(model, task.train)

    def one_pass(n_jobs):
        return lambda: model.set_params(n_jobs=n_jobs).log_marginal_likelihood(eval_gradient=True)

    def loop():
        return sum(lapack.evidence(*scale)[0] for scale in arguments)

    with threadpool_limits(1):
        total = loop()
        one, two, plain = interleaved([one_pass(1), one_pass(2), loop], 5)
    jacobian = 39 * np.log(task.train.std(axis=0, ddof=1)).sum()
    np.testing.assert_allclose(total - jacobian, model.log_marginal_likelihood(), rtol=1e-9)
    print(f"one pass: {one:.2f} s, {plain / one:.1f} times faster than the loop over LAPACK")
    print(f"two threads: {two:.2f} s, {one / two:.2f} times faster than one")


if __name__ == "__main__":
    main()
