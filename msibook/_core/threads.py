"""Keeping many small matrix products on one thread each."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[int]:
    """Yield the number of threads that were allowed.

    Threads that share one small product wait for each other, which on a busy computer is ten
    times slower than using one.
    """
    allowed = min((library["num_threads"] for library in _libraries().info()), default=1)
    with _libraries().limit(limits=1):
        yield allowed
