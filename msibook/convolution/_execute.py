"""Running a scan's tasks here, on this computer's cores, or on the user's executor."""

import concurrent.futures as futures
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib

from .._core.errors import InputError, check_count

_TASKS_A_THREAD = 2  # tasks hold pixels, so they are not all made at once
_USUAL_THREADS = 8  # of an executor that does not say, or a cluster that may yet grow
_MOST_WORKERS = 4096
_LOOK_EVERY = 1.0  # seconds between looks at the cluster, or at a worker's parent
_PATIENCE = 30.0  # seconds with no worker; Dask restarts a dead one in a few


class WorkersLost(Exception):
    """Its message is a sentence that says what was lost."""


def check_workers(executor: Any, workers: Any) -> None:
    if workers is not None:
        check_count("workers", workers, most=_MOST_WORKERS)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask client, not "
            f"{type(executor).__name__}. For a number of cores, use workers=."
        )
    if executor is not None and workers is not None:
        raise InputError("Give executor or workers, not both.")


def run_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple[int, tuple]],
    executor: Any,
    workers: int,
    *,
    threads: bool,
    had_workers: bool,
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and result, in the order in which they finish.

    ``threads`` suit work on large arrays, during which NumPy lets other threads run. A cluster
    that ``had_workers`` for an earlier step is not waited for as one that is still starting is.
    """
    try:
        if hasattr(executor, "get_executor"):
            yield from _on_cluster(function, iter(tasks), executor, had_workers)
        elif executor is not None:
            # The standard library's pools, and loky's, keep their size in this attribute.
            size = getattr(executor, "_max_workers", _USUAL_THREADS)
            yield from _on_executor(function, iter(tasks), executor, size)
        elif workers == 1:
            yield from (_numbered(function, *task) for task in tasks)
        elif threads:
            with futures.ThreadPoolExecutor(workers) as pool:
                yield from _on_executor(function, iter(tasks), pool, workers)
        else:
            yield from _in_processes(function, tasks, workers)
    except futures.BrokenExecutor as error:
        raise WorkersLost("A worker was killed, most often for lack of memory.") from error


def _numbered(function: Callable[..., Any], number: int, arguments: tuple) -> tuple[int, Any]:
    return number, function(*arguments)


def _in_processes(
    function: Callable[..., Any], tasks: Iterable[tuple[int, tuple]], workers: int
) -> Iterator[tuple[int, Any]]:
    parallel = joblib.Parallel(
        workers,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_exit_with,
        initargs=(os.getpid(),),
    )
    return parallel(joblib.delayed(_numbered)(function, *task) for task in tasks)


def _exit_with(parent: int) -> None:
    """In a worker: stop when the parent does, which cannot say so if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[..., Any], tasks: Iterator[tuple[int, tuple]], client: Any, had_workers: bool
) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker

    last_seen = time.monotonic() if had_workers else None
    # An adaptive cluster starts new workers, which may wait long in a queue.
    is_adaptive = getattr(client.cluster, "_adaptive", None) is not None

    def count_threads() -> int:
        nonlocal last_seen
        if threads := sum(client.nthreads().values()):
            last_seen = time.monotonic()
        elif last_seen and not is_adaptive and time.monotonic() - last_seen > _PATIENCE:
            raise WorkersLost(
                f"The Dask cluster lost its last worker, and none joined in {_PATIENCE:g} seconds."
            )
        return threads

    try:
        size = max(count_threads(), _USUAL_THREADS)
        yield from _on_executor(
            function, tasks, client.get_executor(pure=False), size, count_threads
        )
    except KilledWorker as error:
        raise WorkersLost(
            "One block of features killed several Dask workers, most often for lack of memory."
        ) from error
    except (Exception, futures.CancelledError) as error:
        # A lost scheduler shows as any of several errors, which a task could raise too.
        if _answers(client):
            raise
        raise WorkersLost("The connection to the Dask scheduler was lost.") from error


def _answers(client: Any) -> bool:
    try:
        return client.status == "running" and client.nthreads() is not None
    except Exception:
        return False


class _Sealed:
    """A task in one piece. Dask would otherwise search its arguments for keys of its own."""

    def __init__(self, function: Callable[..., Any], task: tuple[int, tuple]) -> None:
        self.function, self.task = function, task


def _open(sealed: _Sealed) -> tuple[int, Any]:
    return _numbered(sealed.function, *sealed.task)


def _on_executor(
    function: Callable[..., Any],
    tasks: Iterator[tuple[int, tuple]],
    executor: Any,
    size: int,
    while_waiting: Callable[[], object] = lambda: None,
) -> Iterator[tuple[int, Any]]:
    most = _TASKS_A_THREAD * size
    running: set[futures.Future] = set()
    try:
        while True:
            for task in itertools.islice(tasks, most - len(running)):
                running.add(executor.submit(_open, _Sealed(function, task)))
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
