"""Reduction methods."""

from imor.reduction.api import reduce
from imor.reduction.embedding import Embedding, embed

__all__ = ["Embedding", "embed", "reduce"]
