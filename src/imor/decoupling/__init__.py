"""The split into a differential and an algebraic part."""

from imor.decoupling.chain import ProjectorChain, projector_chain, spectral_projectors
from imor.decoupling.form import DecoupledForm
from imor.decoupling.forms import explicit_form, implicit_form
from imor.decoupling.hidden import HiddenPolynomial, hidden_polynomial
from imor.decoupling.kron import kron_reduce
from imor.decoupling.parts import Decoupling, decouple

__all__ = [
    "DecoupledForm",
    "Decoupling",
    "HiddenPolynomial",
    "ProjectorChain",
    "decouple",
    "explicit_form",
    "hidden_polynomial",
    "implicit_form",
    "kron_reduce",
    "projector_chain",
    "spectral_projectors",
]
