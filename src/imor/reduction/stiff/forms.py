"""A projected network in the two forms that a reduced model holds: as it is, and with a load at each port."""

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from imor._errors import SingularShiftError
from imor._linalg.dense.block_diagonal import StateSpace
from imor._linalg.dense.realization import Realization, polynomial_values
from imor._linalg.factored import FactoredNetwork, Tableau
from imor._linalg.time_scales import feedthrough, polynomial_part, separate_time_scales
from imor._types import Array, Sparse
from imor.systems.reduced import ReducedModel, Terminated
from imor.systems.termination import best_of_both, scattering_gains, typical_feedback, unloaded

#: The scattering matrix is judged under this part of the typical load, which is light beside every reference
#: resistance and yet keeps the largest mode within 10¹⁰ of the smallest.
LIGHT = 3e-6
#: The terminated form keeps poles up to so many times faster, if they show: small errors of G are large in
#: S_R.
_FASTER = 1, 1e2, 1e4
#: A scattering matrix may exceed 1 by this much through rounding.
PASSIVE_GAIN = 1 + 3e-10


class FullNetwork:
    """A factored network with its ports, and its true responses."""

    def __init__(self, network: FactoredNetwork, admittance: Array) -> None:
        self.network = network
        self.admittance = admittance
        self.feedback = typical_feedback(admittance)
        self.terminated = network.terminated(self.feedback)

    @property
    def hidden(self) -> Sparse:
        """The steady states that no port sees."""
        return self.terminated.steady_states

    @property
    def all_steady_states(self) -> Array:
        """The hidden ones, and then the others."""
        return _completed(self.hidden.toarray(), self.network.steady_states.toarray())

    @cached_property
    def unbounded(self) -> Array:
        """An orthonormal basis of the outputs that grow without bound at DC."""
        seen = self.network.C @ self.network.steady_states
        count = self.network.steady_states.shape[1] - self.hidden.shape[1]
        return np.linalg.svd(seen, full_matrices=False)[0][:, :count] if count > 0 else seen[:, :0]

    def without_hidden(self, X: Array, always: bool = False) -> Array:
        """The states less the charge and flux that they hold in the hidden ones: a `Purge`."""
        charges, gram = self._hidden_charges
        return X - self.hidden @ np.linalg.solve(gram, charges @ X)

    @cached_property
    def _hidden_charges(self) -> tuple[Sparse, Array]:
        network = self.network
        charges = (network.F @ self.hidden).T @ sp.diags_array(network.values * network.stores) @ network.F
        return charges, (charges @ self.hidden).toarray()

    def unprojected(self) -> tuple[FactoredNetwork, Array]:
        """The whole network but its hidden states, with the other steady ones first; and its states in x.

        The new coordinates are sums of old ones with small whole factors, so nothing is rounded.
        """
        N, k = self.all_steady_states, self.hidden.shape[1]
        V = _completed(N, np.eye(len(N)))
        whole = self.network.projected(V, N.shape[1])
        return whole.without_steady(k)[0], replace(whole, C=V).without_steady(k)[0].C

    def stacked(self, omega: float, G: Array | None = None) -> Array:
        """H(jω) on top of the response under the light load. H is NaN at a pole."""
        network = self.network
        if G is None:
            G = network.C @ Tableau(self.terminated, 1j * omega, self.hidden).solve(network.B)[0]
        H = np.full_like(G, np.nan, dtype=complex)
        if omega or not self.unbounded.size:
            with contextlib.suppress(SingularShiftError):
                H[:] = network.C @ Tableau(network, 1j * omega, self.hidden).solve(network.B)[0]
        return np.vstack([H, self.lightly_loaded(G[None])[0]])

    def lightly_loaded(self, G: Array) -> Array:
        """The responses under the light load, given those under the typical one."""
        return unloaded(G, (1 - LIGHT) * self.feedback)


class ProjectedNetwork:
    """The block-diagonal forms of a projection. Poles beyond `fastest` rad/s go into the polynomial part.

    The first `steady` states of the projection are steady ones, which become the poles at 0.
    """

    def __init__(self, full: FullNetwork, small: FactoredNetwork, steady: int, fastest: float) -> None:
        self._full, self.small, self._steady, self._fastest = full, small, steady, fastest
        passive = full.network.passive
        rest, self._b, self._c = small.without_steady(steady)
        self.own, samples = separate_time_scales(rest, fastest, passive)
        self.polynomial = polynomial_part(self.own, samples, passive)
        terminated, root = small.terminated(full.feedback), np.sqrt(np.outer(full.feedback, full.feedback))
        for faster in _FASTER:
            self.loaded, samples = separate_time_scales(terminated, faster * fastest, passive)
            self.feedthrough = feedthrough(self.loaded, samples)
            active = passive and scattering_gains(self.feedthrough[None], full.feedback)[0] > PASSIVE_GAIN
            if not active and fastest * np.abs(root * samples.slope()).max() < 1 / _FASTER[-1]:
                break

    @property
    def order(self) -> int:
        """The number of poles, without the load."""
        return self._steady + len(self.own.A)

    @property
    def zero_term(self) -> Array:
        """R₁ of the term R₁ / s."""
        return self._c @ self._b

    @cached_property
    def poles(self) -> Array:
        """Those of both forms."""
        return np.concatenate([np.linalg.eigvals(space.A) for space in (self.own, self.loaded)]).astype(
            complex
        )

    def response(self, omega: Array) -> Array:
        """H(jω) on top of the response under the light load. At DC, H is its finite part."""
        s = 1j * omega
        try:
            proper, G = self.own.response(s), self.loaded.response(s) + self.feedthrough
        except np.linalg.LinAlgError:
            raise SingularShiftError("a frequency is a pole of the reduced network") from None
        terms = polynomial_values(self.polynomial, s)
        H = (
            proper
            + terms
            + np.divide(1, s, out=np.zeros_like(s), where=s != 0)[:, None, None] * self.zero_term
        )
        both = best_of_both(H, G, self._full.feedback, (np.abs(H) + np.abs(terms)).max(axis=(1, 2)))
        if self._steady:
            both[omega == 0] = 0
        return np.concatenate([both, self._full.lightly_loaded(G)], axis=1)

    def gain(self, omega: Array) -> float:
        """The largest norm of the scattering matrix at these frequencies, at DC and at infinity."""
        G = np.append(self.loaded.response(1j * np.append(omega, 0)), 0 * self.feedthrough[None], axis=0)
        return float(scattering_gains(G + self.feedthrough, self._full.feedback).max())

    def both_forms(self) -> tuple[Realization, Terminated]:
        """The strictly proper part of H, and G."""
        k = self._steady
        zero = Realization(np.eye(k), np.zeros((k, k)), self._b, self._c)
        loaded = ReducedModel(*_realization(self.loaded), [self.feedthrough])
        return zero.beside(_realization(self.own)), Terminated(loaded, self._full.feedback)

    def states(self) -> Array:
        """The states of the projection for each state of H's realization."""
        rest, _, c = replace(self.small, C=np.eye(self.small.order)).without_steady(self._steady)
        return np.hstack([c, separate_time_scales(rest, self._fastest, self._full.network.passive)[0].C])


def _completed(V: Array, candidates: Array) -> Array:
    """V, followed by those of the candidates that make a basis of the span of the candidates."""
    Q = np.linalg.qr(V)[0]
    order = la.qr(candidates - Q @ (Q.T @ candidates), mode="r", pivoting=True)[1] if candidates.size else []
    return np.hstack([V, candidates[:, sorted(order[: candidates.shape[1] - V.shape[1]])]])


def _realization(space: StateSpace) -> Realization:
    return Realization(np.eye(len(space.A)), space.A, space.B, space.C)
