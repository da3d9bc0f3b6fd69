"""Balanced truncation of a large ODE, against pyMOR's BTReductor."""

import numpy as np
import pytest
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import imor

ORDER = 16


def plate(k, wind):
    """Heat on a k × k grid, carried along by a wind: two heated edges in, two mean temperatures out."""
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(k, k)) * (k + 1) ** 2
    upwind = sp.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(k, k)) * (k + 1) * wind
    x = np.arange(1, k + 1) / (k + 1)
    edge, middle, far = x < 0.1, abs(x - 0.5) < 0.25, x > 0.7
    B = np.column_stack([np.kron(edge, middle), np.kron(middle, edge)]).astype(float)
    C = np.vstack([np.kron(middle, middle), np.kron(far, ~far)]) / k**2
    return sp.csc_matrix(sp.kronsum(line + upwind, line)), B, C


@pytest.mark.parametrize("wind", [0, 10], ids=["diffusion", "convection"])
def test_balanced_truncation(race, size, wind):
    """The same order on both sides. pyMOR uses low-rank ADI and its faster, square-root projection."""
    set_log_levels({"pymor": "ERROR"})
    A, B, C = plate(size(317, tiny=40), wind)
    system, omega = imor.DescriptorSystem(None, A, B, C), np.append(0, np.geomspace(1, 1e5, 11))

    def agree(ours, theirs):
        H = system.transfer(1j * omega)
        responses = ours.transfer(1j * omega), theirs.transfer_function.freq_resp(omega)
        our_error, their_error = (np.linalg.norm(H - H_r, 2, axis=(1, 2)).max() for H_r in responses)
        assert ours.order == theirs.order == ORDER
        assert our_error <= min(1.05 * their_error, ours.report.details["error_bound"])

    race(
        lambda: imor.reduce(system, method="balanced", order=ORDER),
        {
            "pyMOR": (
                lambda: LTIModel.from_matrices(A, B, C),
                lambda fom: BTReductor(fom).reduce(ORDER, projection="sr"),
            )
        },
        agree=agree,
        goal=3,
    )
