"""Independent work at several shifts."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from imor._linalg.pencil import Pencil
from imor._linalg.threads import parallel_map
from imor._memory import available_memory
from imor._options import report_progress, thread_count

R = TypeVar("R")

#: A generous guess at the bytes that one complex factorization takes for each state.
_BYTES_PER_STATE = 3000


def map_shifts(
    task: Callable[[Pencil, complex], R], pencil: Pencil, shifts: Sequence[complex], stage: str = ""
) -> Iterator[R]:
    """task(pencil, s) for each shift, in order. Only one batch of results is alive at a time."""
    n = pencil.A.shape[0]
    each = _BYTES_PER_STATE * n + 50 * (pencil.E.nnz + pencil.A.nnz)
    workers = max(1, int(min(thread_count(), available_memory() / each)))
    batch = workers * (8 if n < 20_000 else 1)
    for start in range(0, len(shifts), batch):
        if stage:
            report_progress(stage, start, len(shifts))
        results = parallel_map(lambda s: task(pencil, s), shifts[start : start + batch], workers)[::-1]
        while results:
            yield results.pop()
    if stage:
        report_progress(stage, len(shifts), len(shifts))
