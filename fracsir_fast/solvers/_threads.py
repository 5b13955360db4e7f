"""The threads on which sweeps and fits run."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

from ._progress import progress_bar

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
    left = iter(numbered)  # all threads take from it, and clearing the list ends it

    def work() -> None:
        for number, task in left:
            results[number] = function(task)
            if show is not None:
                show(len(results))

    with progress_bar(len(numbered), progress, desc=label, miniters=1, leave=False) as show:
        run_on_threads(work, min(workers, len(numbered)), numbered.clear)
    return [results[number] for number, _ in numbered]
