"""Slow, literal versions of the formulas. They share no code with the package."""

import math

import numpy as np

SCALES = {
    "normal": {"sd": 1, "sq": 1 / (2 * math.sqrt(math.pi))},
    "triangle": {"sd": math.sqrt(6), "sq": 2 / 3},
    "logistic": {"sd": math.sqrt(3) / math.pi, "sq": 1 / 6},
    "laplace": {"sd": 1 / math.sqrt(2), "sq": 1 / 4},
}


def kernel(t, ker="normal", knorm="sd"):
    if ker == "sinc":
        return math.sqrt(1.5) * np.sinc(t) ** 2
    s = SCALES[ker][knorm]
    if ker == "normal":
        return np.exp(-(t**2) / (2 * s**2)) / (s * math.sqrt(2 * math.pi))
    if ker == "triangle":
        return np.maximum(s - abs(t), 0) / s**2
    if ker == "logistic":
        return np.exp(-abs(t) / s) / (s * (1 + np.exp(-abs(t) / s)) ** 2)
    return np.exp(-abs(t) / s) / (2 * s)


def standardized(x):
    return x / x.std(axis=0, ddof=1)


def product_weights(z, h, ker="normal", knorm="sd"):
    return (kernel((z[:, None] - z[None]) / h, ker, knorm) / h).prod(axis=2)


def without_diagonal(w):
    return w * (1 - np.eye(len(w)))


def esca_weights(z):
    n, k = z.shape
    w = np.zeros((n, n))
    for r in range(n):
        vectors = z - z[r]
        lengths = np.linalg.norm(vectors, axis=1)
        zero = lengths == 0
        unit = vectors / np.where(zero, 1, lengths)[:, None]
        # Kahan's form of the angle keeps its digits for parallel vectors.
        a = math.pi - 2 * np.arctan2(
            np.linalg.norm(unit[:, None] - unit, axis=2),
            np.linalg.norm(unit[:, None] + unit, axis=2),
        )
        a[zero[:, None] ^ zero] = math.pi
        a[zero[:, None] & zero] = 2 * math.pi
        w += a / n
    return w * math.pi ** (k / 2 - 1) / math.gamma(k / 2 + 1)


def local_variance(u, z, hv, keep_own, ker="normal", knorm="sd"):
    weights = product_weights(z, hv, ker, knorm)
    variances = u**2
    for i, w in enumerate(weights if keep_own else without_diagonal(weights)):
        if w.sum() > 0:
            variances[i] = np.average((u - np.average(u, weights=w)) ** 2, weights=w)
    return variances


def normalized(u, w, s):
    return u @ w @ u / math.sqrt(2 * s @ w**2 @ s)


def statistics(
    y,
    x,
    multipliers,
    type,
    norma="no",
    boot="wild",
    ker="normal",
    knorm="sd",
    betas=None,
    direct=None,
    cch=None,
    z=None,
):
    """The statistic of the regression of y on x and a constant, followed by its draws."""
    z = standardized(x) if z is None else z
    n, k = z.shape
    design = np.column_stack([np.ones(n), x])
    hv = 1.06 * n ** (-1 / (4 + k))
    h = cch or (hv if type == "zheng" else 1.06 * n**-0.2)
    keep_own = type in ("icm", "esca")

    def residuals(outcome):
        return outcome - design @ np.linalg.lstsq(design, outcome, rcond=None)[0]

    def along(beta):
        index = z @ (beta / np.linalg.norm(beta))
        return without_diagonal(product_weights(index[:, None], h, ker, knorm))

    u = residuals(y)
    if type == "icm":
        candidates = [product_weights(z, 1, ker, knorm)]
    elif type == "zheng":
        candidates = [without_diagonal(product_weights(z, h, ker, knorm))]
    elif type == "esca":
        candidates = [esca_weights(z)]
    elif type == "sicm":
        if direct is not None:
            betas = np.where(np.equal(direct, 0), betas, np.abs(betas) * direct)
        candidates = [np.mean([along(beta) for beta in betas], axis=0)]
    else:
        slopes = np.linalg.lstsq(np.column_stack([np.ones(n), z]), y - u, rcond=None)[0][1:]
        favoured = slopes if direct is None else direct * x.std(axis=0, ddof=1)
        candidates = [along(beta) for beta in [favoured, *betas]]

    def statistic(v):
        gains = [math.sqrt(h) * (v @ w @ v) / ((n - 1) * np.mean(v**2)) for w in candidates]
        w = candidates[np.argmax(gains - 0.4 * math.log(n) * (np.arange(len(gains)) > 0))]
        if norma == "no":
            return v @ w @ v / n
        s = v**2 if norma == "naive" else local_variance(v, z, hv, keep_own, ker, knorm)
        return normalized(v, w, s)

    e = u if boot == "wild" else np.sqrt(local_variance(u, z, hv, keep_own, ker, knorm))
    return np.array([statistic(u)] + [statistic(residuals(y - u + e * v)) for v in multipliers])


def _inverse_root(block):
    values, vectors = np.linalg.eigh(block)
    return vectors / np.sqrt(np.where(values > 1e-9, values, np.inf)) @ vectors.T


def corrected(u, maker, w, multipliers, clusters=None, weights=None, studentised=True):
    """u′Wu and its corrected draws. `maker` maps errors to residuals."""
    n = len(u)
    root = np.ones(n) if weights is None else np.sqrt(weights)
    u, m, w = root * u, root[:, None] * maker / root, w / np.outer(root, root)
    clusters = np.arange(n) if clusters is None else clusters
    a, r, c = m.T @ w @ m, np.zeros((n, n)), np.zeros((n, n))
    for label in np.unique(clusters):
        block = np.ix_(clusters == label, clusters == label)
        r[block] = _inverse_root((m @ m.T)[block])
        c[block] = r[block] @ a[block] @ r[block]
    b = m.T @ (w - c) @ m

    def deviation(v):
        s = (r @ r @ v) ** 2
        return math.sqrt(s @ b**2 @ s) if studentised else 1

    draws = [m @ (r @ u * v) for v in multipliers]
    redrawn = [u @ c @ u + v @ (w - c) @ v * deviation(u) / deviation(v) for v in draws]
    return np.array([u @ w @ u, *redrawn])


def residual_maker(gradient, weights=None):
    root = np.ones(len(gradient)) if weights is None else np.sqrt(weights)
    return np.eye(len(root)) - gradient @ np.linalg.pinv(gradient * root[:, None], 1e-10) * root
