"""Handing out the replicates that are missing, to threads or to a dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from itertools import count, islice
from threading import Event
from typing import NamedTuple
from uuid import uuid4

from jaxtail.errors import InputError, option, require_extra
from jaxtail.runtime.devices import Policy
from jaxtail.runtime.threads import thread_pool
from jaxtail.sweep.agreement import compute_if_same
from jaxtail.sweep.batch import Batch, Part, compute
from jaxtail.sweep.study import Cell, Study

# What an interruption may cost each worker.
_BATCH_SECONDS = 4.0
_LARGEST_BATCH = 1024


class Workers(NamedTuple):
    submit: Callable[[Batch], Future]
    workers: Callable[[], int]


def _split(cell: Cell, gaps: list[range], size: int | None) -> Iterator[range]:
    lanes, seconds = cell.recipe.lanes, cell.recipe.seconds
    size = size or lanes * (max(int(min(_BATCH_SECONDS / seconds, _LARGEST_BATCH) / lanes), 1) if seconds else 4)
    return (gap[start : start + size] for gap in gaps for start in range(0, len(gap), size))


def batches(study: Study, missing: dict[Cell, list[range]], size: int | None, memory: float) -> Iterator[Batch]:
    """The cells take turns, so that a study that is cut short has some of each."""
    queues = {cell: _split(cell, gaps, size) for cell, gaps in missing.items()}
    while queues:
        for cell, queue in list(queues.items()):
            if (replicates := next(queue, None)) is None:
                del queues[cell]
            else:
                yield Batch(cell, study.config.seed, replicates, memory)


@contextmanager
def threads(workers: int, policy: Policy) -> Iterator[Workers]:
    executor, stop, numbers = thread_pool(workers), Event(), count()

    def submit(batch: Batch) -> Future:
        return executor.submit(compute, batch._replace(place=policy.place(next(numbers))), stop)

    try:
        yield Workers(submit, lambda: workers)
    finally:
        stop.set()
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """Results come back to this process, so workers need no shared disk. The scheduler reruns a lost worker's."""
    distributed = require_extra("distributed", "dask", option("scheduler"))
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address}: {error}") from None
    with client:
        executor, references = client.get_executor(pure=False), {}

        def submit(batch: Batch) -> Future:
            if (kind := batch.cell.kind) not in references:
                reference = batch._replace(replicates=range(max(batch.cell.recipe.lanes, 2)))
                references[kind] = uuid4().hex, reference, compute(reference)
            return executor.submit(compute_if_same, batch, *references[kind])

        try:
            yield Workers(submit, lambda: sum(client.nthreads().values()))
        except distributed.KilledWorker:
            raise InputError("One batch keeps killing its workers. Give them more memory, then resume.") from None


def completed(pool: Workers, waiting: Iterator[Batch]) -> Iterator[tuple[Batch, Part]]:
    """Only a few batches are in hand at once, however many there are."""
    running: dict[Future, Batch] = {}
    while True:
        room = max(2 * pool.workers() + 1 - len(running), 0)
        running |= {pool.submit(batch): batch for batch in islice(waiting, room)}
        if not running:
            return
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
