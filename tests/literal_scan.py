"""The scan's features and priors, one set at a time and in dense matrices."""

from types import SimpleNamespace

import numpy as np

from spetestnp._dependence.structure import Dependence
from spetestnp._inputs.raw_variable import Variable
from spetestnp._models.projections.projection import Projection
from spetestnp._statistics.scan import features
from spetestnp._statistics.scan.conventions import MODEL
from spetestnp._statistics.scan.scanned_fit import ScannedFit


def scanned(x, fitted=None):
    """Enough of a fit to make features from."""
    variables = [Variable(str(j), column.copy()) for j, column in enumerate(x.T)]
    index, zeros = None if fitted is None else Variable("index", fitted), np.zeros(len(x))
    projection = Projection.least_squares(x)
    return ScannedFit(variables, zeros, projection, np.ones((1, 1)), index, Dependence(), zeros)


def sets_of(fit):
    """Each set as a bank of its own."""
    banks = features.general_banks(fit, MODEL)
    return [single for bank in banks for single in bank.split(1)]


def literal_members(x, fitted, maker, root):
    """Each prior's weight, orthonormal features and prior variances."""
    fit = scanned(x, fitted)
    for bank in sets_of(fit):
        single = SimpleNamespace(**vars(bank), weight=bank.sets[0].weight)
        raw = bank.make(fit, bank.sets[0].recipe, slice(None)).T * root[:, None]
        left = maker @ raw
        floors = (1e-13 if single.is_exact else 1e-3) * np.sum(raw**2, axis=0)
        if single.style == "spectral":
            vectors, singular, _ = np.linalg.svd(left, full_matrices=False)
            count = min(len(x) // 4, np.sum(singular**2 > 1e-7 * np.sum(raw**2)))
            yield single.weight, vectors[:, :count], singular[:count] ** 2
            continue
        kept = np.empty((len(x), 0))
        for column, floor in zip(left.T, floors, strict=True):
            column = column if single.style == "each" else column - kept @ (kept.T @ column)
            if column @ column > floor:
                kept = np.column_stack([kept, column / np.linalg.norm(column)])
        if single.style == "each":
            yield from (
                (single.weight / kept.shape[1], column[:, None], np.ones(1)) for column in kept.T
            )
        elif kept.size:
            nested = (
                {1: 0.55, 2: 0.15, 4: 0.12, 8: 0.1, 16: 0.08}
                if single.style == "nested"
                else {99: 1}
            )
            yield from (
                (single.weight * w, kept[:, :d], np.ones(min(d, kept.shape[1])))
                for d, w in nested.items()
            )
