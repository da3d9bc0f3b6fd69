"""The error between two models, in the transfer function and in the hidden polynomial.

From a differential part at rest, Y(s) = H(s) U(s) + P(s). The derivatives in Σ M_k u⁽ᵏ⁾ leave the polynomial
P(s) = -Σ_k M_k Σ_{j<k} sᵏ⁻¹⁻ʲ u⁽ʲ⁾(0), which no frequency response shows. So

    ‖Y - Ỹ‖ ≤ ‖H - H̃‖ ‖U‖ + ‖P - P̃‖,

which is (7.5.2) in Banagaaya's thesis (Eindhoven, 2014).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imor._errors import InputError
from imor._types import Array, MatrixLike
from imor.analysis import crossings
from imor.analysis.dense_part import AnyModel, check_model
from imor.analysis.error import gains, relative_error, signal_scattering_error
from imor.analysis.norms import check_same_ports, polynomial_difference
from imor.decoupling.api import split_system
from imor.systems import validation
from imor.systems.model import Model
from imor.systems.operator import OperatorSystem
from imor.systems.port_forms import admittance_ports
from imor.systems.reduced import ReducedModel

_PER_DECADE, _FEWEST = 10, 60
#: The most resonances that are sampled where each costs a sparse factorization.
_MOST_PEAKS = 100
#: The error under load takes some 80 dense factorizations of the size of H at each frequency.
_MOST_PORTS = 80


@dataclass(frozen=True)
class Comparison:
    """What `compare` finds. The arrays have one entry for each frequency.

    Attributes:
        frequencies_hz: a logarithmic grid, with the resonances of the reduced models.
        absolute: ‖H - H̃‖₂.
        relative: the same over max(‖H‖₂, 10⁻³ · peak).
        polynomial: M_k - M̃_k, without what is only rounding.
        loaded: for a network, the error under load, which `tol` bounds as well: the largest ‖S_R - S̃_R‖₂
            of the scattering matrices for R from 1 mΩ to 1 MΩ. None without ports, or with over 80.

    >>> lag, faster = (imor.ReducedModel(A=[[-a]], B=[1], C=[1]) for a in (1, 2))
    >>> result = imor.compare(lag, faster, band_hz=(1e-6, 1))
    >>> print(result.absolute.max().round(6))  # 1 - 1/2, at DC
    0.5
    """

    frequencies_hz: Array
    absolute: Array
    relative: Array
    polynomial: tuple[Array, ...]
    loaded: Array | None = None

    def hidden(self, u0: MatrixLike) -> Array:
        """The error in the hidden polynomial, which derivatives of the input at t = 0 leave in the output.

        Args:
            u0: the rows u(0), u'(0), ...; those left out are zero.

        Returns:
            ‖P - P̃‖₂ at each frequency.
        """
        p, m = self.polynomial[0].shape
        start = validation.dense_matrix("u0", u0, vector=(-1, 1) if m == 1 else (1, -1))
        if start.shape[1] != m:
            raise InputError(f"u0 must have the rows u(0), u'(0), ... of {m} entries each")
        s = 2j * np.pi * self.frequencies_hz[:, None]
        total = np.zeros((len(s), p), dtype=complex)
        for k, M in enumerate(self.polynomial):
            for j, value in enumerate(start[:k]):
                total += s ** (k - 1 - j) * (M @ value)
        return np.linalg.norm(total, axis=1)

    def output_bound(self, U: Callable[[complex], Any], u0: MatrixLike) -> Array:
        """A bound on the error ‖Y - Ỹ‖₂ of the output, for one input.

        Args:
            U: the Laplace transform of the input, as a function of s in rad/s.
            u0: the rows u(0), u'(0), ...; those left out are zero.

        Returns:
            ‖H - H̃‖ ‖U‖ + ‖P - P̃‖ at each frequency.
        """
        sizes = np.array([np.linalg.norm(U(2j * np.pi * f)) for f in self.frequencies_hz])
        return self.absolute * sizes + self.hidden(u0)

    def __str__(self) -> str:
        errors = {"relative error": self.relative, "error under load": self.loaded}
        peaks = [
            f"{name} {error.max():.3g} at {self.frequencies_hz[error.argmax()]:.4g} Hz"
            for name, error in errors.items()
            if error is not None
        ]
        differing = [f"M_{j} by {np.linalg.norm(M, 2):.3g}" for j, M in enumerate(self.polynomial) if M.any()]
        return f"{', '.join(peaks)}, absolute error {self.absolute.max():.3g}; the polynomial parts " + (
            f"differ: {', '.join(differing)}" if differing else "agree"
        )


def compare(
    model: AnyModel, approximation: AnyModel, *, band_hz: Sequence[float] | None = None
) -> Comparison:
    """Measure one model against another, on a logarithmic grid and at the resonances of reduced models.

    A full system may be of any size; each frequency then costs one factorization.

    Args:
        model: the reference, full or reduced.
        approximation: the model to judge, with as many inputs and outputs.
        band_hz: (low, high). By default it is the band that a reduced model was made for, or else a decade
            past its poles.

    Returns:
        A `Comparison`; `print` sums it up.

    Raises:
        InputError: the sizes differ, or two full systems come with no band.

    >>> system = imor.models.rlc_ladder(30)
    >>> rom = imor.reduce(system, band_hz=(1e-3, 1), tol=1e-5)
    >>> print(imor.compare(system, rom).relative.max() <= 1e-5)
    True
    """
    pair = model, approximation
    for each in pair:
        if not isinstance(each, OperatorSystem):
            check_model(each, "compare")
    check_same_ports(*pair)
    small = [each for each in pair[::-1] if isinstance(each, ReducedModel)]
    omega = _frequencies(small, *_band(small, band_hz))
    H, G, loaded = responses(model, approximation, 1j * omega)
    terms = (
        each.polynomial if isinstance(each, ReducedModel) else split_system(each).polynomial for each in pair
    )
    return Comparison(
        omega / (2 * np.pi), gains(H - G), relative_error(H, G), tuple(polynomial_difference(*terms)), loaded
    )


def responses(model: Model, other: Model, points: Array) -> tuple[Array, Array, Array | None]:
    """H of both models and, if either has ports and they are not too many, the error under load."""
    admittance = admittance_ports(model if model.ports else other)
    if admittance is None or len(admittance) > _MOST_PORTS:
        return model.transfer(points), other.transfer(points), None
    first, second = model._port_signals(points), other._port_signals(points)
    # Under unit drives the outputs are H already, which spares a large model its factorizations.
    H, G = (
        Y if (np.eye(len(admittance)) == U).all() else each.transfer(points)
        for each, (U, Y) in ((model, first), (other, second))
    )
    return H, G, signal_scattering_error(first, second, admittance)


def _band(small: list[ReducedModel], band_hz: Any) -> tuple[float, float]:
    """In rad/s, with a positive lower end."""
    if band_hz is None:
        band_hz = next((each.report.band_hz for each in small if each.report and each.report.band_hz), None)
    if band_hz is None and small:
        low, high = crossings.corner_range(small[0])
        return max(low, 1e-15 * high) / 10, high * 10
    try:
        low, high = (2 * np.pi * float(f) for f in band_hz)
    except (TypeError, ValueError):
        raise InputError(f"compare needs band_hz, two frequencies (low, high), not {band_hz!r}") from None
    if not 0 <= low < high < np.inf:
        raise InputError(f"band_hz must be (low, high) with 0 ≤ low < high, not {band_hz!r}")
    return low or 1e-9 * high, high


def _frequencies(small: list[ReducedModel], low: float, high: float) -> Array:
    grid = np.geomspace(low, high, max(_FEWEST, int(_PER_DECADE * np.log10(high / low))))
    poles = np.concatenate([np.zeros(0), *(each.poles() for each in small)])
    poles = poles[(poles.imag > low) & (poles.imag < high)]
    damping = np.abs(poles.real) / np.abs(poles)
    # On a lossless pole no error is small, so step just beside it.
    peaks = (poles.imag * np.where(damping < 1e-5, 1 + 1e-5, 1))[np.argsort(damping)]
    return np.union1d(grid, peaks if len(small) == 2 else peaks[:_MOST_PEAKS])
