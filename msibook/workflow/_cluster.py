"""Reaching the user's Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._core.errors import InputError


@contextmanager
def dask_client(address: str | None, *, timeout: float = 30) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``, to give as ``executor=``; None for None.

    It waits up to ``timeout`` seconds for the scheduler, and as long again for a first worker.
    Leaving the ``with`` block closes the client and leaves the cluster running.
    """
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError.of("scheduler.no_dask") from error
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError.of("scheduler.silent", address=address) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=timeout)
        except TimeoutError as error:
            raise InputError.of("scheduler.no_workers", address=address) from error
        yield client
