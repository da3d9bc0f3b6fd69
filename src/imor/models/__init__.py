"""Example systems of any size."""

from imor.models.chain import mass_spring
from imor.models.flow import stokes
from imor.models.grid import power_grid, write_power_grid
from imor.models.ladder import rlc_ladder

__all__ = ["mass_spring", "power_grid", "rlc_ladder", "stokes", "write_power_grid"]
