"""The thread pool of sweeps and fits, and progress bars."""

import contextlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._checks import brief
from ._problem import ADAPTIVE, Options

WAKE_SECONDS = 0.1  # how often a waiting thread looks at the progress and at signals


def run_on_threads(
    work: Callable[[], None], workers: int, stop: Callable[[], None], report: Callable[[], None] | None = None
) -> None:
    """Call ``work`` once on each of so many threads. After an error or Ctrl-C, ``stop`` must make them return.

    This thread is one of the workers, unless it has to call ``report`` now and then.
    """
    errors: list[BaseException] = []
    ended = threading.Semaphore(0)  # Python 3.11 loses track of a thread if Ctrl-C lands in its join

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
            stop()
        ended.release()

    threads = [threading.Thread(target=assist, name="fracsir") for _ in range(workers - (report is None))]
    try:
        for thread in threads:
            thread.start()
        if report is None:
            work()
        for _ in threads:
            while not ended.acquire(timeout=WAKE_SECONDS):
                if report is not None:
                    report()
    except BaseException:
        stop()
        raise
    finally:
        for thread in threads:
            if thread.is_alive():  # one that Ctrl-C caught starting will see the stop, and end at once
                thread.join()
    if errors:
        raise errors[0]


def map_on_threads(
    function: Callable[[Any], Any], tasks: Iterable[Any], workers: int, progress: bool | None, label: str
) -> list[Any]:
    """The function's results in the order of the tasks, with a progress bar."""
    numbered, results = list(enumerate(tasks)), {}
    left = deque(numbered)  # without the GIL, a shared iterator could give one task to two threads

    def work() -> None:
        while True:
            try:
                number, task = left.popleft()
            except IndexError:
                return
            results[number] = function(task)
            if show is not None:
                show(len(results))

    with progress_bar(len(numbered), progress, desc=label, miniters=1, leave=False) as show:
        run_on_threads(work, min(workers, len(numbered)), left.clear)
    return [results[number] for number, _ in numbered]


# ---- Progress bars.

_QUIET_SECONDS = 0.2  # work shorter than this shows no bar unless asked to


def read_progress(progress: Any) -> bool | None:
    """Whether a bar is wanted. None leaves it to whether standard error is a terminal."""
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, not {brief(progress)}")
    return None if progress is None else bool(progress)


@contextlib.contextmanager
def progress_bar(total: float, wanted: bool | None, **look: Any) -> Iterator[Callable[[float], None] | None]:
    """A function that shows how much is done, or None if there is to be no bar. ``look`` is for tqdm."""
    on_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        yield None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would outlive the work

    with Bar(total=total, delay=0 if wanted else _QUIET_SECONDS, **look) as bar:

        def show(done: float) -> None:
            bar.update(min(done, total) - bar.n)

        yield show


def time_bar(
    options: Options, progress: Any
) -> contextlib.AbstractContextManager[Callable[[float], None] | None]:
    """A bar for how much of a solve's span is done."""
    if (wanted := read_progress(progress)) and options.method != ADAPTIVE:
        raise ValueError(f"progress is for method {ADAPTIVE!r}; to watch fixed steps, use model.stepper")
    look = "solve: {percentage:3.0f}%|{bar}| {elapsed}"  # steps lengthen, so no time left is guessed
    return progress_bar(options.t1 - options.t0, wanted, bar_format=look, miniters=0)
