"""A map over independent pieces, on threads or on a Dask cluster alike."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from pypsa_tcsuc.errors import InputError, NoSolutionError
from pypsa_tcsuc.options import Run

_MOST_THREADS = 8


def core_count() -> int:
    """The cores that this process may use."""
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(usable) or os.cpu_count() or 1


class Threads:
    """Threads of this process. HiGHS releases Python's lock while it solves."""

    def __init__(self, width: int = 1) -> None:
        self.width = width

    def map(self, function: Callable[..., Any], shared: Any, items: Iterable[Any]) -> list[Any]:
        """`function(shared, item)` for each item, in order."""
        items = list(items)
        if self.width == 1 or len(items) < 2:
            return [function(shared, item) for item in items]
        with ThreadPoolExecutor(self.width) as pool:
            futures = [pool.submit(function, shared, item) for item in items]
            try:
                return [future.result() for future in futures]
            finally:
                pool.shutdown(cancel_futures=True)

    def local(self) -> "Threads":
        """The map for work that is too fine to send away."""
        return self


class Cluster(Threads):
    """The workers of a Dask client. The scheduler retries the piece of a worker that dies."""

    def __init__(self, client: Any) -> None:
        super().__init__(max(1, sum(client.nthreads().values())))
        self.client = client

    def map(self, function: Callable[..., Any], shared: Any, items: Iterable[Any]) -> list[Any]:
        # Unlike scattered data, the result of a task can be made again after a worker dies.
        held = self.client.submit(_Box(shared).open, pure=False)
        return self.gather([self.submit(function, held, item) for item in items])

    def submit(self, function: Callable[..., Any], shared: Any, item: Any, **where: Any) -> Any:
        """Start one piece."""
        return self.client.submit(_Box(item).apply, function, shared, pure=False, **where)

    def gather(self, futures: list[Any]) -> list[Any]:
        """Wait for the pieces."""
        from distributed import KilledWorker

        try:
            return self.client.gather(futures)
        except KilledWorker as error:
            raise NoSolutionError(
                "One piece of work killed several workers in turn, most likely by running out of "
                "memory. Give each worker more memory, or use smaller bundles."
            ) from error
        finally:
            self.client.cancel(futures)

    def local(self) -> Threads:
        return Threads(min(core_count(), _MOST_THREADS))


class _Box:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value

    def apply(self, function: Callable[..., Any], shared: Any) -> Any:
        return function(shared, self.value)


@contextmanager
def open_map(run: Run) -> Iterator[Threads]:
    """The map that a run asks for: threads by default, else Dask processes."""
    if run.client is None and (run.workers or 1) == 1:
        yield Threads(run.workers or min(core_count(), _MOST_THREADS))
        return
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "workers= and client= need Dask: install the extra 'distributed' "
            "(pip install distributed). Without them the cores are used through threads."
        ) from error
    if isinstance(run.client, distributed.Client):
        yield Cluster(run.client)
    elif isinstance(run.client, str):
        try:
            client = distributed.Client(run.client, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{run.client}'. Check the address. ({error})"
            ) from error
        with client:
            yield Cluster(client)
    elif run.client is not None:
        raise InputError(
            f"client must be a Dask client or a scheduler's address, not {run.client!r}."
        )
    else:
        from pypsa_tcsuc.methods.local_cluster import local_client

        with local_client(run.workers or 1) as client:
            yield Cluster(client)
