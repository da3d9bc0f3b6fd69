"""Simulation, stability, passivity, errors and plots."""

from imor.analysis.waveforms import DC, PWL, Exp, Pulse, Sine

__all__ = ["DC", "PWL", "Exp", "Pulse", "Sine"]
