"""The whole differential part of a small system, in dense matrices."""

from imor._errors import InputError, TooLargeError
from imor._linalg.dense import Realization
from imor._linalg.products import columns
from imor._memory import require_memory
from imor._types import Array
from imor.decoupling.coordinates import Coordinates
from imor.decoupling.parts import Decoupling, decouple
from imor.systems.descriptor import DescriptorSystem
from imor.systems.reduced import ReducedModel

#: The most differential states that dense analysis takes.
DENSE_LIMIT = 2000

AnyModel = DescriptorSystem | ReducedModel


def check_dense_size(parts: Decoupling, what: str) -> None:
    """Refuse a system that is too large for dense work."""
    if parts.n_differential > DENSE_LIMIT:
        raise TooLargeError(
            f"{what} works on dense matrices and takes at most {DENSE_LIMIT} differential states, but the "
            f"system has {parts.n_differential}: reduce it first"
        )
    require_memory(32 * parts.system.order * parts.n_differential, what, "reduce the system first")


def differential_basis(parts: Decoupling, what: str = "this") -> Array:
    """A dense basis of the range of P_r."""
    check_dense_size(parts, what)
    V = Coordinates(parts._split).Vp.matrix.toarray()
    return parts._split.right(V) if parts.index and V.size else V


def differential_part(parts: Decoupling, what: str = "this") -> tuple[Realization, Array]:
    """An ODE with the strictly proper part of H, and the V with x_p = V z."""
    system, V = parts.system, differential_basis(parts, what)
    Yt = Coordinates(parts._split).Yt.matrix
    return Realization(Yt @ system.E @ V, Yt @ system.A @ V, columns(Yt @ parts._Bp), system.C @ V), V


def dense_model(model: AnyModel, what: str) -> ReducedModel:
    """The model itself, or a descriptor system as an ODE and a polynomial, with nothing left out."""
    check_model(model, what)
    if isinstance(model, ReducedModel):
        return model
    parts = decouple(model)
    return ReducedModel(*differential_part(parts, what)[0], parts.polynomial)


def check_model(model: object, what: str) -> None:
    """Refuse anything but a linear model."""
    if not isinstance(model, AnyModel):
        raise InputError(f"{what} needs a ReducedModel or a DescriptorSystem, not a {type(model).__name__}")
