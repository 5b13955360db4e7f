"""The threads that sweeps and fits share."""

import threading

import pytest

from fracsir_fast.solvers._threads import map_on_threads


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("count", [0, 1, 500])
def test_each_task_runs_once_and_results_keep_their_order(workers, count):
    seen = []
    assert map_on_threads(lambda k: seen.append(k) or -k, range(count), workers, False, "") == [
        -k for k in range(count)
    ]
    assert sorted(seen) == list(range(count))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_is_raised_and_leaves_none_running(error, in_caller):
    both, caller, workers = threading.Barrier(2), threading.current_thread(), set()

    def task(number):
        workers.add(threading.current_thread())
        if number < 2:
            both.wait()
            if (threading.current_thread() is caller) == in_caller:
                raise error

    with pytest.raises(error):
        map_on_threads(task, range(100), 2, False, "")
    assert [worker.is_alive() for worker in workers - {caller}] == [False]
