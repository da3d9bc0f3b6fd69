from collections.abc import Sequence

from imor._reference.sweep import Block
from imor._types import Array

def integrate(
    blocks: Sequence[Block], H: Array, weights: Array, rule: Array, u: Array, threads: int
) -> tuple[Array, Array]: ...
