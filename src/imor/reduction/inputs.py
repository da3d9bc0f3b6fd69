"""What `imor.reduce` accepts as a model."""

from typing import Any

from imor._errors import InputError
from imor.decoupling import Decoupling
from imor.systems import DescriptorSystem, ReducedModel


def as_system(model: Any) -> DescriptorSystem:
    """The descriptor system behind a model."""
    if isinstance(model, DescriptorSystem):
        return model
    if isinstance(model, Decoupling):
        return model.system
    if isinstance(model, ReducedModel):
        return model.to_descriptor()
    raise InputError(
        f"cannot reduce a {type(model).__name__}: pass an imor.DescriptorSystem, as imor.load returns"
    )
