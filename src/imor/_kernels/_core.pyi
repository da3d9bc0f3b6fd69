from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from imor._types import Array, Sparse

_Space: TypeAlias = tuple[Array, Array, Array, Array]

class Factor:
    solver: str
    is_complex: bool
    error: float
    multiplications: tuple[float, float]
    def solve(self, B: Array, transposed: bool, threads: int) -> Array: ...

class Pencil:
    def __init__(self, E: Sparse, A: Sparse, like: Pencil | None = None, solves: float = 0) -> None: ...
    def factor(
        self,
        s: complex,
        threads: int,
        memory: float,
        rows: Sequence[float] = (),
        columns: Sequence[float] = (),
    ) -> Factor | None: ...

class PackedFactor:
    def __init__(self, factor: Factor, parts: int, single: bool) -> None: ...

class Stepper:
    def __init__(
        self,
        factors: Sequence[PackedFactor],
        scheme: Any,
        inlet: Sparse,
        states: Array,
        C: Sparse,
        direct: Sparse,
        table: Any,
    ) -> None: ...
    def advance(
        self,
        state: Array,
        start: float,
        samples: int,
        substeps: int,
        target: Array,
        first_sample: int,
        threads: int,
        progress: Callable[[int], None],
    ) -> None: ...

def is_positive_definite(M: Sparse, memory: float) -> bool: ...
def multiply(M: Sparse, X: Array, threads: int) -> Array: ...
def symmetric_product(M: Array, X: Array, threads: int) -> Array: ...
def sandwich(W: Array, M: Sparse, V: Array, threads: int) -> Array: ...
def orthonormalize(space: _Space, size: int, X: Array, tol: float, threads: int) -> int: ...
def arnoldi(
    space: _Space,
    factor: Factor,
    transposed: bool,
    E: Sparse,
    B: Array,
    moments: int,
    tol: float,
    threads: int,
    visit: Callable[[int, int], int],
    window: tuple[Array, Sparse] | None,
    size: int,
    solved: Array,
) -> int: ...
