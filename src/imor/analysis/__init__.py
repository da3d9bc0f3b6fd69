"""Simulation, stability, passivity, errors and plots."""
