"""Chunks, executors, the progress bar and Ctrl-C."""

import io
import multiprocessing
import pickle
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import fracsir_fast as fs
from fracsir_fast.solvers import _sweeps

MODEL = fs.SIR(0.6, 0.3, birth=0.025, death=0.03)
SPAN, START, TIMES = (0, 100), [0.95, 0.03, 0.02], np.linspace(0, 100, 11)


def arguments(members):
    rng = np.random.default_rng(0)
    return SPAN, START, {"beta": rng.uniform(0.4, 0.9, members), "alpha": rng.uniform(0.6, 1, members)}, TIMES


@pytest.fixture(scope="module")
def expected():
    return MODEL.sweep(*arguments(300), workers=1).y


def processes(count):
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


def gather(chunks, members):
    y, seen = np.zeros((members, 3, len(TIMES))), []
    for chunk in chunks:
        y[chunk.members] = chunk.y
        seen += chunk.members
    assert sorted(seen) == list(range(members))
    return y


@pytest.mark.parametrize("chunk_size", [None, 1, 7, 1000])
def test_chunks_make_up_the_sweep(expected, chunk_size):
    np.testing.assert_array_equal(
        gather(MODEL.sweep_chunks(*arguments(300), chunk_size=chunk_size), 300), expected
    )
    with ThreadPoolExecutor(3) as pool:
        chunks = MODEL.sweep_chunks(*arguments(300), chunk_size=chunk_size, executor=pool)
        np.testing.assert_array_equal(gather(chunks, 300), expected)


def test_a_chunk_knows_its_members():
    model = MODEL.replace(beta="0.6 - death*t")
    with pytest.warns(RuntimeWarning, match="member 3"):
        _, last = model.sweep_chunks(SPAN, START, {"death": [0, 0, 0.001, 0.5]}, chunk_size=2)
    assert (last.members, list(last.failures), last.success.tolist()) == (range(2, 4), [3], [True, False])
    assert last.parameters["death"].tolist() == [0.001, 0.5]


@pytest.mark.parametrize("pooled", [False, True])
def test_chunks_do_not_pile_up(pooled):
    span, start, grid, _ = arguments(600)
    tracemalloc.start()
    with ThreadPoolExecutor(2) as pool:
        chunks = MODEL.sweep_chunks(
            span, start, grid, np.linspace(0, 100, 4000), chunk_size=10, executor=pool if pooled else None
        )
        total = sum(chunk.y.nbytes for chunk in chunks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < total / 6


def test_leaving_the_loop_ends_the_sweep():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *args):
            self.tasks += 1
            return super().submit(*args)

    with Counting(2) as pool:
        for _ in MODEL.sweep_chunks(*arguments(10**6), executor=pool, chunk_size=10):
            break
    assert pool.tasks == 4


def test_an_exception_in_a_rate_function_comes_through_an_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        MODEL.replace(gamma=lambda t: 1 / 0).sweep(*arguments(5), executor=pool)


def test_a_process_pool_and_its_death(expected):
    with processes(1) as pool:
        np.testing.assert_array_equal(MODEL.sweep(*arguments(300), executor=pool).y, expected)
        with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
            MODEL.replace(gamma=lambda t: 0.3).sweep(*arguments(5), executor=pool)

        chunks = MODEL.sweep_chunks(*arguments(300), executor=pool, chunk_size=20)
        first = next(chunks)
        for worker in pool._processes.values():
            worker.kill()
            worker.join()
        with pytest.warns(RuntimeWarning, match="the executor lost this member: BrokenProcessPool"):
            rest = list(chunks)
        y = gather([first, *rest], 300)
        lost = [member for chunk in rest for member in chunk.failures]
        assert 260 <= len(lost) <= 280
        assert np.isnan(y[lost]).all()
        np.testing.assert_array_equal(np.delete(y, lost, 0), np.delete(expected, lost, 0))
        with pytest.raises(BrokenExecutor):
            MODEL.sweep(*arguments(5), executor=pool)


@pytest.mark.parametrize("cancel", [False, True])
def test_finished_members_outlive_a_shutdown(expected, cancel):
    class Closing(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *args):
            self.tasks += 1
            if self.tasks == 6:
                self.shutdown(cancel_futures=cancel)
            return super().submit(*args)

    with Closing(1) as pool, pytest.warns(RuntimeWarning, match="the executor lost this member"):
        runs = MODEL.sweep(*arguments(300), executor=pool, chunk_size=10)
    assert runs.success.sum() in ((40, 50) if cancel else (50,))
    np.testing.assert_array_equal(runs.y[runs.success], expected[runs.success])
    assert np.isnan(runs.y[~runs.success]).all()
    assert "after shutdown" in str(runs.failures[299])
    with pytest.raises(RuntimeError, match="after shutdown"):
        MODEL.sweep(*arguments(5), executor=pool)


class PicklingAtOnce(ThreadPoolExecutor):
    def submit(self, *args):
        return super().submit(*pickle.loads(pickle.dumps(args)))


@pytest.mark.parametrize("make_pool", [processes, PicklingAtOnce])
def test_a_member_that_does_not_pickle_fails_alone(make_pool):
    betas, strays = np.linspace(0.4, 0.9, 60).tolist(), [0, 31, 32, 59]
    for member in strays:
        betas[member] = lambda t: 0.6
    whole = MODEL.sweep(SPAN, START, {"beta": betas}, TIMES).y
    with make_pool(1) as pool:
        for chunk_size in (None, 7, 60):
            with pytest.warns(RuntimeWarning, match="4 of 60 members .* member 0: .*pickle"):
                runs = MODEL.sweep(SPAN, START, {"beta": betas}, TIMES, executor=pool, chunk_size=chunk_size)
            assert list(runs.failures) == strays
            np.testing.assert_array_equal(runs.y[runs.success], whole[runs.success])


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_survives_the_death_of_a_worker(expected):
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}, "silence_logs": 100}
    with distributed.LocalCluster(**settings, **quiet) as cluster, distributed.Client(cluster) as client:
        np.testing.assert_array_equal(MODEL.sweep(*arguments(300), executor=client).y, expected)

        victim = psutil.Process(cluster.workers[0].pid)
        chunks = MODEL.sweep_chunks(*arguments(300), executor=client.get_executor(), chunk_size=10)
        early = [next(chunks) for _ in range(3)]
        victim.suspend()  # so that it dies holding tasks
        killer = threading.Timer(0.5, victim.kill)
        killer.start()
        np.testing.assert_array_equal(gather([*early, *chunks], 300), expected)
        killer.join()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False), (io.StringIO, True, True)],
)
def test_progress_bar(monkeypatch, stream, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    for _ in MODEL.sweep_chunks(*arguments(20), chunk_size=10, progress=progress):
        time.sleep(0.25 * shown)
    assert ("20/20" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize("long_members", [False, True])
@pytest.mark.parametrize("how", ["one thread", "threads", "with a bar", "executor", "fixed steps"])
@pytest.mark.usefixtures("heeding_sigint")
def test_ctrl_c(monkeypatch, how, long_members):
    model = MODEL.replace(gamma="0.3 + 0.1*cos(t)")
    span, members = ((0, 1e6), 50) if long_members else ((0, 10), 10**6)
    grid = {"beta": np.linspace(0.5, 0.9, members), "alpha": 0.9}
    before, control = threading.active_count(), _sweeps.Control()
    timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])

    def start_the_count():
        timer.start()
        return control

    monkeypatch.setattr(_sweeps, "Control", start_the_count)
    with ThreadPoolExecutor(2) as pool:
        options = {
            "one thread": {"workers": 1},
            "threads": {"workers": 3},
            "with a bar": {"progress": True},
            "fixed steps": {"method": "l1", "dt": 0.01},
            "executor": {"executor": pool},
        }[how]
        with pytest.raises(KeyboardInterrupt):
            model.sweep(span, START, grid, [span[1]], **options)
    assert control.done < (1 if long_members else members / 2)  # a long member is left unfinished
    timer.join()
    for _ in range(100):  # a thread that was still starting ends by itself
        time.sleep(0.02 * (threading.active_count() > before))
    assert threading.active_count() <= before
