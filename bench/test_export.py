"""ngspice on a power grid of about 20,000 nodes with diode loads: as a subcircuit, and as a netlist."""

import numpy as np
from export import ngspice

import imor


def test_ngspice_transient(race, size, tmp_path):
    k, ports = size(100, tiny=12), size(16, tiny=4)
    imor.models.write_power_grid(tmp_path / "full.sp", k, ports=ports)
    system = imor.load(tmp_path / "full.sp", ports=[f"p{j + 1}" for j in range(ports)])
    imor.reduce(system, band_hz=(1e6, 1e10), tol=1e-4).save(tmp_path / "rom.sp")
    race(
        lambda: ngspice.loaded_grid(tmp_path, "rom.sp", ports),
        {"ngspice, unreduced": lambda: ngspice.loaded_grid(tmp_path, "full.sp", ports)},
        agree=lambda ours, theirs: np.abs(ours - theirs).max() < 1e-3 * np.ptp(theirs),
        goal=20,
    )
