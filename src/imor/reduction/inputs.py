"""What `imor.reduce` accepts as a model."""

from typing import Any

from imor.decoupling import Decoupling
from imor.systems import DescriptorSystem, foreign


def as_system(model: Any) -> DescriptorSystem:
    """The descriptor system behind a model, ours or another library's, or behind a split."""
    return model.system if isinstance(model, Decoupling) else foreign.as_system(model)
