"""Reduction methods."""

from imor.reduction.api import reduce
from imor.reduction.embedding import Embedding, embed
from imor.reduction.induced import reduce_form

__all__ = ["Embedding", "embed", "reduce", "reduce_form"]
