"""Making pyMOR use imor's factorizations."""

from typing import Any

from imor._extras import require

_DEFAULT = "pymor.operators.numpy.NumpyMatrixOperator.default_sparse_solver"


def pymor_solver() -> Any:
    """A pyMOR `Solver` on imor's factorizations, for the `solver` argument of one operator."""
    require("pymor.solvers.interface", "pymor", "the pyMOR solver")
    from imor.interop.solver_class import ImorSolver

    return ImorSolver()


def accelerate_pymor(enabled: bool = True) -> None:
    """Make imor's solver pyMOR's default for every sparse matrix operator built from now on.

    With False, go back to pyMOR's own default and release the factors.
    """
    ours = type(pymor_solver())
    from pymor.bindings.scipy import ScipySpSolveSolver
    from pymor.core.defaults import set_defaults

    from imor.interop.solver_class import factors

    set_defaults({_DEFAULT: ours if enabled else ScipySpSolveSolver})
    if not enabled:
        factors.clear()
