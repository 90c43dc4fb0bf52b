"""Plain ways to do the same work, for the speed benchmark to compare with."""

import time

import numpy as np
import statsmodels.api as sm
from joblib import Parallel, cpu_count, delayed
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits


def seconds(work, repeats=3):
    """The best of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def floor(n, draws):
    """The time of n²·draws flops at this machine's matrix-product rate."""
    square = np.ones((2000, 2000))
    return n**2 * draws * seconds(lambda: square @ square, 3) / (2 * 2000**3)


def _standardized(fit):
    x = fit.model.exog[:, 1:]
    return x / x.std(axis=0, ddof=1)


def _icm_weights(fit):
    z = _standardized(fit)
    return np.exp(-0.5 * cdist(z, z, "sqeuclidean")) / (2 * np.pi) ** (z.shape[1] / 2)


def _mammen(rng, shape):
    return np.where(rng.random(shape) < (5 + 5**0.5) / 10, (1 - 5**0.5) / 2, (1 + 5**0.5) / 2)


def icm_by_refits(fit, draws):
    weights, rng = _icm_weights(fit), np.random.default_rng(0)
    fitted = np.asarray(fit.fittedvalues)
    residuals = np.asarray(fit.resid)
    values = []
    for _ in range(draws):
        u = sm.OLS(fitted + residuals * _mammen(rng, len(fitted)), fit.model.exog).fit().resid
        values.append(u @ weights @ u / len(u))
    return values


def icm_by_arithmetic(fit, draws, seed):
    errors = fit.resid[:, None] * _mammen(np.random.default_rng(seed), (len(fit.resid), draws))
    basis = np.linalg.qr(fit.model.exog)[0]
    u = errors - basis @ (basis.T @ errors)
    return np.einsum("ij,ij->j", u, _icm_weights(fit) @ u) / len(u)


def corrected_icm_by_arithmetic(fit, draws, seed):
    """The default bootstrap's arithmetic, with no check, warning or option."""
    weights, basis, u = _icm_weights(fit), np.linalg.qr(fit.model.exog)[0], fit.resid[:, None]

    def residuals(errors):
        return errors - basis @ (basis.T @ errors)

    inflation = 1 / (1 - np.square(basis).sum(axis=1, keepdims=True))
    own = residuals(residuals(weights).T).diagonal() * inflation[:, 0]
    between = weights - np.diag(own)
    squares = residuals(residuals(between).T) ** 2
    errors = u * np.sqrt(inflation) * _mammen(np.random.default_rng(seed), (len(u), draws))
    every = np.hstack([u, residuals(errors)])
    variances = (every * inflation) ** 2
    cross = np.einsum("ij,ij->j", every, between @ every)
    deviations = np.sqrt(np.einsum("ij,ij->j", variances, squares @ variances))
    return (own @ u**2 + cross[1:] / deviations[1:] * deviations[0]) / len(u)


def esca_matrix_in_blocks(fit):
    z, cores = _standardized(fit), cpu_count()

    def angles(references):
        total = np.zeros((len(z), len(z)))
        for r in references:
            units = z - z[r]
            units /= np.maximum(np.linalg.norm(units, axis=1, keepdims=True), 1e-300)
            for start in range(0, len(z), 100):
                cosines = np.clip(units[start : start + 100] @ units.T, -1, 1)
                total[start : start + 100] += np.arccos(cosines, out=cosines)
        return total

    with threadpool_limits(1):
        shares = (delayed(angles)(range(core, len(z), cores)) for core in range(cores))
        return np.pi - sum(Parallel(cores, prefer="threads")(shares)) / len(z)
