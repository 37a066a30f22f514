"""Running a scan's tasks here, on this computer's cores, or on the user's executor."""

import concurrent.futures as futures
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..._core.errors import InputError, RunError, check_count
from ..._core.threads import one_blas_thread

_TASKS_A_THREAD = 2  # tasks hold pixels, so they are not all made at once
_USUAL_THREADS = 8  # of an executor that does not say, or a cluster that may yet grow
_MOST_THREADS = 8  # by default; more would wait for the interpreter, each holding a block
_FEATURES_A_PROCESS = 3  # at least, since each process must first compile the model
_MOST_WORKERS = 4096
_LOOK_EVERY = 1.0  # seconds between looks at the cluster, or at a worker's parent
_PATIENCE = 30.0  # seconds with no worker; Dask restarts a dead one in a few


_Finished = tuple[int, Any]


class Task:
    """A call in one piece. Dask would search a tuple or a dataclass for keys of its own."""

    def __init__(self, number: int, function: Callable[..., Any], arguments: tuple) -> None:
        self.number, self.function, self.arguments = number, function, arguments

    def run(self) -> _Finished:
        with one_blas_thread():  # or the last digits would depend on the computer's cores
            return self.number, self.function(*self.arguments)


class Workers:
    """This computer's cores, or the user's executor."""

    def __init__(self, executor: Any, count: Any) -> None:
        if count is not None:
            check_count("workers", count, most=_MOST_WORKERS)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError.of("scan_option.executor", type=type(executor).__name__)
        if executor is not None and count is not None:
            raise InputError.of("scan_option.executor_and_workers")
        self._executor, self._count = executor, count
        self._had_workers = False  # a cluster that had is not waited for as a starting one is

    def run(self, tasks: Iterator[Task], total: int, *, sampling: bool) -> Iterator[_Finished]:
        """Yield each task's number and result as it finishes. Lost workers are a `RunError`.

        Sampling needs processes. Other tasks work on large arrays, where NumPy lets threads run.
        """
        try:
            if hasattr(self._executor, "get_executor"):
                yield from _on_cluster(tasks, self._executor, self._had_workers)
            elif self._executor is not None:
                # The standard library's pools, and loky's, keep their size in this attribute.
                size = getattr(self._executor, "_max_workers", _USUAL_THREADS)
                yield from _on_executor(tasks, self._executor, size)
            else:
                yield from _on_cores(tasks, self._count or _default(total, sampling), sampling)
        except futures.BrokenExecutor as error:
            raise RunError.of("scan_run.killed") from error
        self._had_workers = True


def _default(tasks: int, sampling: bool) -> int:
    useful = tasks // _FEATURES_A_PROCESS if sampling else min(tasks, _MOST_THREADS)
    if useful <= 1:
        return 1
    import joblib

    return min(useful, joblib.cpu_count())


def _on_cores(tasks: Iterator[Task], workers: int, sampling: bool) -> Iterator[_Finished]:
    if workers == 1:
        yield from map(Task.run, tasks)
    elif not sampling:
        with futures.ThreadPoolExecutor(workers) as pool:
            yield from _on_executor(tasks, pool, workers)
    else:
        import joblib

        parallel = joblib.Parallel(
            workers,
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_exit_with,
            initargs=(os.getpid(),),
        )
        yield from parallel(joblib.delayed(Task.run)(task) for task in tasks)


def _exit_with(parent: int) -> None:
    """In a worker: stop when the parent does, which cannot say so if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(tasks: Iterator[Task], client: Any, had_workers: bool) -> Iterator[_Finished]:
    from distributed import KilledWorker

    last_seen = time.monotonic() if had_workers else None
    # An adaptive cluster starts new workers, which may wait long in a queue.
    is_adaptive = getattr(client.cluster, "_adaptive", None) is not None

    def count_threads() -> int:
        nonlocal last_seen
        if threads := sum(client.nthreads().values()):
            last_seen = time.monotonic()
        elif last_seen and not is_adaptive and time.monotonic() - last_seen > _PATIENCE:
            raise RunError.of("scan_run.no_worker", seconds=_PATIENCE)
        return threads

    try:
        size = max(count_threads(), _USUAL_THREADS)
        yield from _on_executor(tasks, client.get_executor(pure=False), size, count_threads)
    except KilledWorker as error:
        raise RunError.of("scan_run.killed_several") from error
    except (Exception, futures.CancelledError) as error:
        # A lost scheduler shows as any of several errors, which a task could raise too.
        if _answers(client):
            raise
        raise RunError.of("scan_run.no_scheduler") from error


def _answers(client: Any) -> bool:
    try:
        return client.status == "running" and client.nthreads() is not None
    except Exception:
        return False


def _on_executor(
    tasks: Iterator[Task],
    executor: Any,
    size: int,
    while_waiting: Callable[[], object] = lambda: None,
) -> Iterator[_Finished]:
    most = _TASKS_A_THREAD * size
    running: set[futures.Future] = set()
    try:
        while True:
            for task in itertools.islice(tasks, most - len(running)):
                running.add(executor.submit(Task.run, task))
            if not running:
                return
            done, running = futures.wait(running, _LOOK_EVERY, futures.FIRST_COMPLETED)
            if not done:
                while_waiting()
            # Those that succeeded come first, so that a checkpoint keeps them.
            yield from (future.result() for future in sorted(done, key=_failed))
    finally:
        for future in running:
            future.cancel()


def _failed(future: futures.Future) -> bool:
    return future.cancelled() or future.exception() is not None
