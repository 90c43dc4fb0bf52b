"""Workers, limits, progress and interruption."""

import signal
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
import threadpoolctl
from samples import FIVE, ROOT, assert_close, frame, numbers, ols, regression, run_python

from spetestnp import diagnose, nls, spe_test
from spetestnp._engine.exact import tiles
from spetestnp._engine.running import budget, progress, workers

FIT = ols(*regression(150))
CURVE = nls("y ~ p * exp(q * b) + r * a", frame(), {"p": 1, "q": 0.1, "r": 1})
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and /proc")


@pytest.fixture
def eager(monkeypatch):
    """Sends even small work to the workers, in many tasks."""
    monkeypatch.setattr(workers, "THREAD_START_SECONDS", 0)
    monkeypatch.setattr(workers, "PROCESS_START_SECONDS", 0)
    monkeypatch.setattr(tiles, "BLOCK", 64)


def run(fit, type="icm", **options):
    return numbers(spe_test(fit, type, nboot=300, rng=1, **options))


@pytest.mark.parametrize("type", FIVE)
def test_threads_give_the_serial_draws(type, eager):
    options = {"nbeta": 2} if type == "pala" else {}
    serial = run(FIT, type, norma="np", **options)
    assert_close(run(FIT, type, norma="np", n_jobs=2, **options), serial, 1e-12)


def test_threads_give_the_serial_diagnosis(eager):
    y, x = regression(5000)
    fit = ols(y + x[:, 0] ** 2 + x[:, 1] ** 3, x)
    serial, shared = (diagnose(fit, nboot=39, rng=0, n_jobs=n) for n in (1, 2))
    assert str(shared) == str(serial)
    assert len(serial._subplots) > 1
    for ours, theirs in zip(shared._subplots, serial._subplots, strict=True):
        assert ours.title == theirs.title
        assert_close(ours.traces[0][1:6], theirs.traces[0][1:6], 1e-9)


def test_processes_give_the_serial_refits(eager):
    np.testing.assert_array_equal(run(CURVE, para=True), run(CURVE))


def test_batch_size_does_not_change_the_draws(monkeypatch):
    whole = run(FIT)
    monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    assert_close(run(FIT), whole, 1e-12)


def blas_threads():
    return [i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"]


def test_workers_divide_the_blas_threads_and_give_them_back(eager):
    before = blas_threads()
    inside = workers.Workers(2).map(blas_threads, [(), ()], 1.0)
    assert np.max(inside) <= max(1, joblib.cpu_count() // 2)
    assert blas_threads() == before


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_inside_the_callers_own_loop(backend, eager):
    def job():
        used = workers.Workers(-1).map(threading.get_ident, [()] * 4, 9.0)
        return numbers(spe_test(FIT, nboot=300, rng=1, para=True)), set(used) - {
            threading.get_ident()
        }

    for found, other_threads in joblib.Parallel(2, backend)(
        joblib.delayed(job)() for _ in range(2)
    ):
        assert_close(found, run(FIT), 1e-12)
        assert not other_threads


@pytest.mark.slow
def test_a_dask_cluster_shares_the_work_and_gives_the_same_draws():
    distributed = pytest.importorskip("distributed")
    large = ols(*regression(1100))
    calls = [
        (large, "zheng", {"boot": "smooth"}),
        (large, "sicm", {"algorithm": "approx"}),
        (FIT, "esca", {}),
        (CURVE, "icm", {}),
    ]
    y, x = regression(60_000, 6)
    bent = ols(y + 0.1 * x[:, 0] ** 2, x)
    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = [run(fit, type, para=True, **options) for fit, type, options in calls]
        shared = diagnose(bent, nboot=99, rng=0, para=True)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        nested = joblib.Parallel()([joblib.delayed(spe_test)(FIT, nboot=300, rng=1, para=True)])
    for other in (diagnose(bent, nboot=99, rng=0, n_jobs=count) for count in (1, 2)):
        assert (other.pval, other.terms) == (shared.pval, shared.terms)
        assert (other.stat, other.misfit) == pytest.approx((shared.stat, shared.misfit))
    assert len(executed) == 2
    assert min(executed.values()) > 0
    assert_close(numbers(nested[0]), run(FIT), 1e-12)
    for on_cluster, (fit, type, options) in zip(found, calls, strict=True):
        assert_close(on_cluster, run(fit, type, **options), 1e-12)


def test_hours_of_work_are_refused_with_a_way_out():
    with pytest.raises(ValueError, match=r"about [\d.,]+ hours.*algorithm='exact' lifts"):
        spe_test(ols(*regression(300_000, 5)), "zheng", nboot=9999)


def test_exact_lifts_the_limit_on_time(monkeypatch):
    monkeypatch.setattr(budget, "REFUSAL_SECONDS", 0)
    with pytest.raises(ValueError, match="This would take"):
        spe_test(FIT)
    assert spe_test(FIT, algorithm="exact").algorithm == "exact"


def test_too_many_draws_for_memory_are_refused():
    with pytest.raises(MemoryError, match="Lower nboot"):
        spe_test(FIT, nboot=10**13, algorithm="exact")


UNDER_A_CAP = """
import resource, numpy as np, statsmodels.api as sm
from spetestnp import spe_test
x = np.random.default_rng(0).integers(0, 9, (1_000_000, 1)).astype(float)
fit = sm.OLS(np.sin(np.arange(len(x))), x).fit()
spe_test(fit, nboot=2)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 600 * 2**20, resource.RLIM_INFINITY))
print(spe_test(fit, nboot=99).nboot)
try:
    spe_test(fit, norma="np", algorithm="exact")
except MemoryError as error:
    print(error)
"""


@linux_only
def test_under_a_memory_cap_batches_shrink_or_the_call_is_refused():
    fitted, refusal = run_python(UNDER_A_CAP).splitlines()
    assert fitted == "99"
    assert refusal.startswith("This needs about")


def test_progress(capsys, monkeypatch):
    spe_test(FIT, progress=True)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "_SURELY_SHORT_SECONDS", 0)
    spe_test(FIT)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    spe_test(FIT, progress=False)
    assert not capsys.readouterr().err
    spe_test(FIT)
    assert "100%" in capsys.readouterr().err


INTERRUPTED = """
import multiprocessing, threading, time, numpy as np
from spetestnp import nls, spe_test
from spetestnp._engine.running.progress import Progress
x = np.random.default_rng(0).normal(size=({rows}, 3))
data = dict(y=np.exp(x[:, 0] / 2) + x[:, 1], a=x[:, 0], b=x[:, 2])
model = {model}
def announce(self, seconds):
    if multiprocessing.active_children() or threading.active_count() > 2:
        Progress.advance = lambda self, seconds: None
        print("working", flush=True)
Progress.advance = announce
try:
    spe_test(model, data=data, nboot=10**6, n_jobs=2, algorithm="exact")
except KeyboardInterrupt as error:
    held = error  # as a notebook holds the traceback
def busy():
    before = time.process_time()
    time.sleep(0.3)
    return time.process_time() - before > 0.1
print(all(busy() for _ in range(30)), len(multiprocessing.active_children()))
"""


@linux_only
@pytest.mark.parametrize(
    ("rows", "model"),
    [(20_000, "'y ~ a + b'"), (300, "nls('y ~ p * exp(q * a)', data, dict(p=1, q=0.1))")],
    ids=["threads", "processes"],
)
def test_ctrl_c_leaves_no_workers(rows, model):
    # A shell that runs the tests in the background leaves SIGINT ignored.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", code + INTERRUPTED.format(rows=rows, model=model)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "working\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[0] == "False 0\n"
        finally:
            child.kill()


def test_small_tests_load_no_heavy_library():
    code = """
import sys, spetestnp
data = spetestnp.datasets.load_cpssw8().head(100)
for name in ("icm", "zheng", "esca", "pala", "sicm"):
    spetestnp.spe_test("earnings ~ age + education", name, data=data)
heavy = ("numba", "matplotlib", "tqdm", "dask", "scipy.stats")
print([name for name in heavy if name in sys.modules])
"""
    assert run_python(code) == "[]\n"


def test_parcels_of_tasks_come_back_in_order_and_name_each_object_once():
    shared = np.arange(500.0)
    tasks = [(shared, position) for position in range(37)]
    with joblib.parallel_config(backend="loky"):
        assert workers.Workers(2).map(np.take, tasks, seconds=5.0) == list(range(37))
    arguments = workers._parcel(np.take, tasks)[1]
    assert sum(argument is shared for argument in arguments) == 1
