"""Simulation, stability, passivity, errors and plots."""

from imor.analysis.norms import h2_norm, hinf_norm
from imor.analysis.passivity import Passivity, check_passivity
from imor.analysis.plots import plot
from imor.analysis.waveforms import DC, PWL, Exp, Pulse, Sine

__all__ = [
    "DC",
    "Exp",
    "PWL",
    "Passivity",
    "Pulse",
    "Sine",
    "check_passivity",
    "h2_norm",
    "hinf_norm",
    "plot",
]
