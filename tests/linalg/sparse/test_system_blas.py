"""SuiteSparse on whichever BLAS the system gives it. `./run blas` repeats this with each that Debian has."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import imor

SHIFTS = [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(("drift", "solver"), [(0.0, "CHOLMOD+LDL"), (0.3, "UMFPACK")])
def test_large_fronts_on_one_thread_and_on_several(drift, solver):
    """The fronts of a cube are large enough for a threaded BLAS to divide its work."""
    line = sp.diags_array([1 + drift, -2.0, 1 - drift], offsets=[-1, 0, 1], shape=(16, 16))
    A = sp.kronsum(sp.kronsum(line, line), line)
    b = np.ones(A.shape[0])
    cube = imor.DescriptorSystem(A=A, B=b)
    exact = [b @ spsolve(sp.csc_array(s * sp.eye_array(len(b)) - A), b) for s in SHIFTS]
    for threads in (1, 4):
        with imor.options(threads=threads):
            assert cube.transfer(SHIFTS).ravel() == pytest.approx(exact, rel=1e-10)
            rom = imor.reduce(cube, method="krylov", shifts=SHIFTS, moments=1)
        assert rom.report.solver == solver
        assert rom.transfer(SHIFTS).ravel() == pytest.approx(exact, rel=1e-8)
    if folder := os.environ.get("EXPECTED_BLAS"):
        assert f"{folder}/libblas.so.3" in Path("/proc/self/maps").read_text()
