"""The default scan's draws, against a literal version and against recorded results."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import assert_size

from spetestnp import spe_test
from spetestnp._inference import bootstrap
from spetestnp._statistics.scan.scanner import Scanner


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.lognormal(size=n), "g": np.arange(n) // 5}
    )
    return data.assign(y=data.a + data.b + np.exp(data.a / 3) * rng.normal(size=n))


def test_each_draw_is_the_literal_formula_of_its_residuals(monkeypatch):
    seen, original = [], Scanner.draws

    def draws(scanner, resampling, streams, workers):
        seen.append(scanner)
        return original(scanner, resampling, streams, workers)

    signs = np.random.default_rng(1).choice([-1.0, 1.0], (120, 19))
    monkeypatch.setattr(Scanner, "draws", draws)
    monkeypatch.setattr(
        bootstrap, "wild_errors", lambda errors, *_: lambda some: errors[:, None] * signs[:, some]
    )
    found = spe_test(smf.ols("y ~ a + b", sample(120)).fit(), "scan", nboot=19, rng=0)

    (scanner,) = seen
    fit, conventions = scanner.fit, scanner.conventions
    design = fit.white_projection.basis
    maker = np.eye(120) - design @ np.linalg.pinv(design)
    features, shares = scanner.score_parts.astype(float), np.diag(maker)
    errors = fit.white_residuals / np.sqrt(shares)
    pooled = fit.white_residuals @ fit.white_residuals / 117

    assert scanner.pooled == pytest.approx(pooled)
    for column, drawn in zip(signs.T, found.null_distribution, strict=True):
        residuals, share = maker @ (errors * column), conventions.robust_share
        variances = share * features**2 @ (residuals**2 / shares) + (1 - share) * pooled
        evidence = scanner.bayes_factors.at((features @ residuals) ** 2 / variances)
        assert drawn == pytest.approx(np.logaddexp.reduce(evidence), abs=1e-3)


def test_the_default_draws_in_blocks_have_the_law_of_draws_by_row():
    fit = smf.ols("y ~ a + b", sample(5000)).fit()
    blocks = spe_test(fit, "scan", rng=0)
    rows = spe_test(fit, "scan", algorithm="exact", nboot=399, rng=0)
    assert (blocks.nblocks is None, rows.nblocks is None) == (False, True)
    for level, value in blocks.critical_values.items():
        assert_size((rows.null_distribution < value) * 1.0, level)


@pytest.mark.parametrize(
    ("n", "cluster", "stat", "pval"),
    [
        (200, None, -0.71264, 0.208),
        (6000, None, -1.58598, 0.938),
        (200, "g", -0.58783, 0.127),
        (6000, "g", -1.59966, 0.952),
    ],
)
def test_seeded_results_repeat(n, cluster, stat, pval):
    found = spe_test("y ~ a + b", "scan", data=sample(n), cluster=cluster, rng=0)
    assert (found.stat, found.pval) == pytest.approx((stat, pval), abs=1e-4)
