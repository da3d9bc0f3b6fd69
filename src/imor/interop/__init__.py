"""Other libraries' models."""

from imor.interop.pymor_switch import accelerate_pymor, pymor_solver
from imor.systems.foreign import as_system

__all__ = ["accelerate_pymor", "as_system", "pymor_solver"]
