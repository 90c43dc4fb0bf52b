import gc
import os
import sys

import pytest
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)
import statsmodels.formula
import threadpoolctl
from hypothesis import settings

from spetestnp import datasets
from spetestnp._engine.exact import native, pairwise, tiles
from spetestnp._engine.running import budget

os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" in os.environ:  # each worker has one core, and so do its children
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpoolctl.threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest go first, or one core would wait for them at the end."""
    items.sort(key=lambda item: "test_vignettes" not in item.name)
    gc.freeze()  # every collection of garbage would walk through all the imported libraries


@pytest.fixture
def compiled(monkeypatch):
    """Over hundreds of small samples, loading Numba pays."""
    monkeypatch.setattr(pairwise, "COMPILE_FROM_WEIGHTS", 0)
    monkeypatch.setattr(native, "_COMPILING_SECONDS", 0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def cps():
    return datasets.load_cpssw8()


@pytest.fixture(params=["whole", "small tiles", "compiled, nothing kept"])
def engine(request, monkeypatch):
    """Forces small data down each of the paths that large data take."""
    if request.param != "whole":
        monkeypatch.setattr(tiles, "BLOCK", 7)
        monkeypatch.setattr(tiles, "BLOCKS_PER_TILE", 2)
        monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    if request.param == "compiled, nothing kept":
        monkeypatch.setattr(budget, "CACHE_BYTES", 0)
        request.getfixturevalue("compiled")


@pytest.fixture(params=["patsy", "formulaic"])
def formula_engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("statsmodels 0.14 has patsy alone")
    return request.param
