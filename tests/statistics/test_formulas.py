"""Every exact path against the literal formula."""

import literal
import numpy as np
import pytest
from samples import FIVE, PLAIN, assert_close, normal_draws, numbers, ols, regression
from scipy import integrate, linalg

from spetestnp import spe_test, spe_test_stat
from spetestnp._engine.exact import tiles
from spetestnp._engine.exact.kernels import Kernel


def compare(y, x, type, z=None, standardize=True, **options):
    multipliers = normal_draws(10, len(y))
    if type in ("pala", "sicm"):
        options["betas"] = normal_draws(5, x.shape[1], seed=2)
    found = spe_test(
        ols(y, x), type, multipliers=multipliers, standardize=standardize, **options, **PLAIN
    )
    assert_close(numbers(found), literal.statistics(y, x, multipliers, type, z=z, **options))


@pytest.mark.parametrize("type", FIVE)
@pytest.mark.parametrize("norma", ["no", "naive", "np"])
@pytest.mark.parametrize(("k", "ties"), [(1, False), (1, True), (2, True), (3, True), (5, False)])
def test_normalisations(type, norma, k, ties, engine):
    compare(*regression(45, k, ties), type, norma=norma)


@pytest.mark.parametrize("type", FIVE)
@pytest.mark.parametrize(
    ("ker", "knorm"), [(ker, norm) for ker in literal.SCALES for norm in ("sd", "sq")][1:]
)
def test_kernels(type, ker, knorm, engine):
    compare(*regression(35, 2), type, norma="naive", ker=ker, knorm=knorm, boot="smooth")


@pytest.mark.parametrize("type", FIVE)
@pytest.mark.parametrize("ties", [False, True])
def test_sinc_in_several_dimensions(type, ties):
    compare(*regression(35, 2, ties), type, ker="sinc", norma="np")


@pytest.mark.parametrize(("type", "direct"), [("sicm", [1, -1, 0]), ("pala", [2.0, -30.0, 0.5])])
def test_direct(type, direct):
    y, x = regression(40, 3)
    compare(y, x * [1, 0.1, 5], type, direct=np.array(direct))


@pytest.mark.parametrize("type", FIVE)
def test_standardize(type):
    y, x = regression(40, 3, ties=True)
    x[:, 1] += x[:, 0]
    compare(y, x, type, z=x, standardize=False)
    root = linalg.inv(linalg.sqrtm(np.corrcoef(x.T)))
    z = np.array([row @ root for row in literal.standardized(x)])
    compare(y, x, type, z=z, standardize="whiten")


@pytest.mark.parametrize("ker", ["normal", "triangle"])
def test_distant_tiles_are_skipped_without_loss(ker, monkeypatch):
    monkeypatch.setattr(tiles, "BLOCK", 8)
    seen = []
    original = tiles._tile_form

    def counted(source, rows, columns, *rest):
        seen.append((rows.start, columns.start, columns.stop))
        return original(source, rows, columns, *rest)

    monkeypatch.setattr(tiles, "_tile_form", counted)
    compare(*regression(200, 2), "zheng", cch=0.05, ker=ker, norma="naive")
    assert sum(8 * (stop - start) for _, start, stop in set(seen)) < 200**2 / 4


def test_small_weights_survive_a_heavy_diagonal():
    y, _ = regression(30, 1)
    compare(y, np.arange(30.0)[:, None], "zheng", cch=0.01, norma="naive")


def test_a_point_without_neighbours_takes_its_squared_residual(engine):
    y, x = regression(60, 2)
    x[0] = 40
    compare(y, x, "zheng", z=x, standardize=False, ker="triangle", norma="np")


@pytest.mark.parametrize("type", FIVE)
def test_a_tiny_variance_bandwidth_gives_the_naive_statistic(type):
    fit = ols(*regression())
    expected = spe_test_stat(fit, type, "naive", rng=0)
    assert spe_test_stat(fit, type, "np", hv=1e-9, rng=0) == pytest.approx(expected)


def test_esca_keeps_its_digits_on_nearly_collinear_points(engine):
    y, x = regression(40, 2)
    x[:, 1] = 2 * x[:, 0] + 1e-4 * x[:, 1]
    compare(y, x, "esca")


def test_esca_on_a_line_is_the_sum_of_two_cramer_von_mises_statistics():
    y, x = regression(80, 1)
    fit = ols(y, x)
    u, n = fit.resid[np.argsort(x[:, 0])], len(y)
    both_ways = (np.sum(np.cumsum(u) ** 2) + np.sum(np.cumsum(u[::-1]) ** 2)) / n**2
    assert spe_test_stat(fit, "esca") == pytest.approx(2 * both_ways, rel=1e-12)


@pytest.mark.parametrize("name", literal.SCALES)
@pytest.mark.parametrize("norm", ["sd", "sq"])
def test_each_kernel_has_the_normalisation_it_claims(name, norm):
    kernel, t = Kernel.named(name, norm), np.linspace(-30, 30, 600_001)
    density = kernel.peak * kernel.shape(t / kernel.scale)
    claimed = t**2 * density if norm == "sd" else density**2
    assert integrate.simpson([density, claimed], x=t) == pytest.approx([1, 1], rel=1e-7)


def test_the_square_of_sinc_integrates_to_one():
    kernel, t = Kernel.named("sinc", "sd"), np.linspace(-300, 300, 600_001)
    assert integrate.simpson((kernel.peak * kernel.shape(t)) ** 2, x=t) == pytest.approx(1)
