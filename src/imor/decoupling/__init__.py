"""The split into a differential and an algebraic part."""

from imor.decoupling.parts import Decoupling, decouple

__all__ = ["Decoupling", "decouple"]
