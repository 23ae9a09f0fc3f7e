"""Plain NumPy versions of the package's mathematics, written from the formulas."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import gammaln
from sklearn.gaussian_process.kernels import Matern

ALPHA = 2 + 1 / 16


def maximin(scales):
    """Order each scale by brute force. Return the orders and the raw distances."""
    orders, distances, placed = [], [], np.empty((0, scales[0].shape[1]))
    for points in scales:
        left = sorted(range(len(points)), key=lambda i: (*points[i], i))
        order, ell = [], []
        while left:
            if len(placed):
                d = cdist(points[left], placed).min(axis=1)
            else:
                d = -np.linalg.norm(points[left] - points.mean(axis=0), axis=1)
            best = np.flatnonzero(d > d.max() - 1e-11)[0]
            order.append(left.pop(best))
            ell.append(d[best])
            placed = np.vstack([placed, points[order[-1]]])
        orders.append(np.array(order))
        distances.append(np.array(ell))
    return orders, distances


def nearest(points, query, m):
    """The m nearest points, ties to the lowest index, padded with -1."""
    distance = np.round(np.linalg.norm(points - query, axis=1), 10)
    found = np.argsort(distance, kind="stable")[:m]
    return np.r_[found, np.full(m - len(found), -1)]


def matern32(a, b, relevance):
    t = np.sqrt(3 * ((a[:, None] - b[None]) ** 2 * relevance).sum(axis=-1))
    return (1 + t) * np.exp(-t)


class Regression:
    """One location's conjugate regression, with dense matrices."""

    def __init__(self, X, y, relevance, e, sigma2, alpha=ALPHA, intercept=False):
        self.X, self.y, self.relevance, self.e, self.sigma2 = X, y, relevance, e, sigma2
        self.alpha, self.intercept = alpha, intercept
        self.G = self.kernel(X) + np.diag(self.own(X) - np.diag(self.kernel(X)))
        self.P = np.linalg.inv(self.G)
        self.u = self.P.sum(axis=0)
        self.s = self.u.sum()
        self.b = self.u @ y / self.s if intercept else 0.0
        self.count = len(y) - intercept
        self.beta = e * (alpha - 1)
        self.alpha_post = alpha + self.count / 2
        self.beta_post = self.beta + (y - self.b) @ self.P @ (y - self.b) / 2

    def correlation(self, new):
        return matern32(new, self.X, self.relevance[1])

    def kernel(self, new):
        return ((new * self.relevance[0]) @ self.X.T + self.sigma2 * self.correlation(new)) / self.e

    def own(self, new):
        """The prior variance of a value, noise included."""
        return (new**2 @ self.relevance[0] + self.sigma2) / self.e + 1

    def log_evidence(self):
        return (
            -self.count / 2 * np.log(2 * np.pi)
            - np.linalg.slogdet(self.G)[1] / 2
            - self.intercept * np.log(self.s) / 2
            + self.alpha * np.log(self.beta)
            - self.alpha_post * np.log(self.beta_post)
            + gammaln(self.alpha_post)
            - gammaln(self.alpha)
        )

    def predictive(self, new):
        k = self.kernel(new)
        factor = self.own(new) - ((k @ self.P) * k).sum(axis=1)
        factor += self.intercept * (1 - k @ self.u) ** 2 / self.s
        centre = self.b + k @ self.P @ (self.y - self.b)
        scale = np.sqrt(self.beta_post / self.alpha_post * factor)
        return stats.t(2 * self.alpha_post, centre, scale)


def take(values, index):
    """Columns of `values`, with zeros for -1."""
    return np.hstack([values, np.zeros((len(values), 1))])[:, index]


def paper_model(model, train, test):
    """The log evidence and each test value's log density, from a model's public attributes."""
    standardize = model.standardize
    mean, std = (train.mean(axis=0), train.std(axis=0, ddof=1)) if standardize else (0.0, 1.0)
    std = np.broadcast_to(std, train.shape[1])
    fields, n = (np.vstack([train, test]) - mean) / std, len(train)
    evidence, density = -(n - 1) * np.log(std).sum(), np.empty_like(test)
    start, coarse = 0, fields[:, :0]
    for r, theta in enumerate(model.theta_):
        columns = start + model.order_[r]
        own, same, cross = fields[:, columns], model.neighbors_[r], model.cross_neighbors_[r]
        q = [theta["q0"] - theta["q1"] * (k + 1) for k in range(same.shape[1])]
        q += [theta["q0_cross"] - theta["q1_cross"] * (k + 1) for k in range(cross.shape[1])]
        relevance = np.exp(q) * np.array([[1], [np.exp(-2 * theta["gamma"])]])
        for i, ell in enumerate(model.lengthscales_[r]):
            X = np.hstack([take(own, same[i]), take(coarse, cross[i])])
            e = np.exp(theta["d1"]) * ell ** theta["d2"]
            sigma2 = np.exp(theta["sigma1"]) * ell ** theta["sigma2"] if r or i else 0.0
            fit = Regression(X[:n], own[:n, i], relevance, e, sigma2, intercept=standardize)
            evidence += fit.log_evidence()
            density[:, columns[i]] = fit.predictive(X[n:]).logpdf(own[n:, i])
        start, coarse = start + len(columns), own
    return evidence, density - np.log(std)


class LowRankRegression(Regression):
    """The same with the nonlinear term projected on some fields, and its diagonal kept."""

    def __init__(self, inducing, *args, **kwargs):
        self.inducing = inducing
        super().__init__(*args, **kwargs)

    def correlation(self, new):
        Z, q = self.X[self.inducing], self.relevance[1]
        R = matern32(Z, Z, q) + 1e-6 * np.eye(len(Z))
        return matern32(new, Z, q) @ np.linalg.solve(R, matern32(Z, self.X, q))


def covariance(model, points, coarse):
    """The dense matrix of a kriging model, for points flagged as coarse or not."""
    result = np.diag(model.nuggets[coarse])
    for order, rate, _, *weights in model.terms:
        nu = order + 0.5
        correlation = Matern(np.sqrt(2 * nu) / rate, nu=nu)(points @ model.anisotropy.T)
        result += np.array(weights)[np.add.outer(coarse, coarse)] * correlation
    return result
