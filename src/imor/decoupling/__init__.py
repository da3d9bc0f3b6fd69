"""The split into a differential and an algebraic part."""

from imor.decoupling.chain import ProjectorChain, projector_chain, spectral_projectors
from imor.decoupling.form import DecoupledForm
from imor.decoupling.forms import explicit_form, implicit_form
from imor.decoupling.hidden import HiddenPolynomial, hidden_polynomial
from imor.decoupling.kron import kron_reduce
from imor.decoupling.parts import Decoupling, decouple
from imor.decoupling.semi_explicit_form import SemiExplicit, semi_explicit

__all__ = [
    "DecoupledForm",
    "Decoupling",
    "HiddenPolynomial",
    "ProjectorChain",
    "SemiExplicit",
    "decouple",
    "explicit_form",
    "hidden_polynomial",
    "implicit_form",
    "kron_reduce",
    "projector_chain",
    "semi_explicit",
    "spectral_projectors",
]
