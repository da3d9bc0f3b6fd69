"""A network as a sum of its elements, in which a small one is never added to a large one.

    sE - A = Fᵀ Y(s) F - J,    Y(s) = diag(s·c for a row that stores energy, g for one that dissipates it).

A row of F is the voltage across one element, or a combination of inductor currents. Stamping 400 F and 10¹² Ω
into one matrix leaves nothing of the resistor. Here each row f has its own current i as an unknown, with the
equation f·x = i / y, as in the sparse tableau of Hachtel, Brayton and Gustavson (1971). Rounding an entry of
F is an error in the ratio of an ideal transformer, which creates no leakage; and a projection F V keeps that
property.

The units are such that an admittance of 1 is a typical load, and that the entries of F and J are near 1.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from imor._errors import SingularShiftError
from imor._linalg.dense.realization import EPS
from imor._linalg.rank.factorization import RankFactor
from imor._memory import require_memory
from imor._parallel.threads import checkpoint
from imor._types import Array, Sparse

#: The typical load: near the middle of 1 mΩ to 1 MΩ, and an even power of two, so that scaling is exact.
TYPICAL_OHMS = 64.0
#: The most steps of iterative refinement, and the relative correction that ends them.
_REFINEMENTS, _SETTLED = 6, 1e-13
#: SuperLU's orderings. The next is tried if the last correction is above _UNSETTLED; those are slow if large.
_ORDERINGS = "MMD_AT_PLUS_A", "COLAMD", "MMD_ATA", "NATURAL"
_UNSETTLED, _FEW_ENTRIES = 1e-9, 20_000
_AT_POLE = "sE - A is singular at s = {:.6g} rad/s: that is a pole of the model; choose another point"


@dataclass(frozen=True)
class FactoredNetwork:
    """(Fᵀ Y(s) F - J) x = B u, y = C x.

    Attributes:
        values: c or g for each row of F; none is zero.
        stores: which rows belong to E.
    """

    F: Sparse
    values: Array
    stores: Array
    J: Sparse
    B: Array
    C: Array

    @property
    def order(self) -> int:
        """The number of unknowns x."""
        return int(self.J.shape[0])

    @cached_property
    def passive(self) -> bool:
        """Whether all elements are positive, J is skew and C = Bᵀ."""
        skew = abs(self.J + self.J.T) > 1e-14 * abs(self.J)
        return bool((self.values > 0).all() and not skew.nnz and np.array_equal(self.C, self.B.T))

    def terminated(self, feedback: Array) -> "FactoredNetwork":
        """The network whose input is u + diag(feedback) y, for ports with C = Bᵀ."""
        sizes = np.abs(self.C).max(axis=1)
        ports = sizes > 0
        return replace(
            self,
            F=sp.vstack([self.F, sp.csr_array(self.C[ports] / sizes[ports, None])], format="csr"),
            values=np.append(self.values, (feedback * sizes**2)[ports]),
            stores=np.append(self.stores, np.zeros(ports.sum(), bool)),
        )

    @cached_property
    def steady_states(self) -> Sparse:
        """A basis of the states that persist with no input: trapped charges and circulating currents."""
        return RankFactor(sp.vstack([self.F[~self.stores], self.J, self.J.T], format="csr")).kernel

    def response(self, s: complex) -> Array:
        """H(s). At s = 0 it is the limit, if the steady states are neither driven nor seen."""
        hidden = None if s else self.steady_states
        if (
            hidden is not None
            and np.abs(np.append(hidden.T @ self.B, self.C @ hidden)).max(initial=0) > _SETTLED
        ):
            raise SingularShiftError(_AT_POLE.format(0))
        return self.C @ Tableau(self, s, hidden).solve(self.B)[0]

    def energies(self, X: Array) -> Array:
        """The energy coordinates of some states: see `Tableau`."""
        return (np.sqrt(np.abs(self.values))[:, None] * (self.F @ X))[self.stores]

    def projected(self, V: Array, steady: int = 0) -> "FactoredNetwork":
        """Galerkin's projection on V, whose first `steady` columns are steady states."""
        moving = np.arange(V.shape[1]) >= steady
        FV, signs = self.F @ V, np.sign(self.values)
        FV[~self.stores] *= moving
        groups = [(self.stores == kind) & (signs == sign) for kind in (True, False) for sign in (1, -1)]
        rows = [_triangular(np.sqrt(np.abs(self.values[each]))[:, None] * FV[each]) for each in groups]
        counts = list(map(len, rows))
        skew, symmetric = (V.T @ ((self.J + sign * self.J.T) @ V) for sign in (-1, 1))
        J = (skew - skew.T + symmetric + symmetric.T) / 4 * np.outer(moving, moving)
        B = V.T @ self.B
        C = B.T if np.array_equal(self.C, self.B.T) else self.C @ V
        signs, stores = np.repeat([1, -1, 1, -1], counts), np.repeat([True, True, False, False], counts)
        return _from_factors(np.vstack(rows), signs, stores, J, B, C)

    def without_steady(self, steady: int) -> tuple["FactoredNetwork", Array, Array]:
        """The rest of a projection with steady states, and b and c with H = c b / s + the rest.

        The other states are made orthogonal to the steady ones in the energy, which decouples the two.
        """
        if not steady:
            return self, self.B[:0], self.C[:, :0]
        roots = np.sqrt(np.abs(self.values))[:, None] * self.F.toarray()
        signs, first = np.sign(self.values), self.stores & (self.values > 0)
        order = np.flatnonzero(first)[np.argsort(-np.abs(roots[first, :steady]).max(axis=1))]
        Q, R, columns = la.qr(roots[order, :steady], mode="economic", pivoting=True)
        # The columns of N have unit energy. Negative elements make its Gram matrix G differ from the
        # identity.
        N = np.eye(steady)[:, columns] @ la.solve_triangular(R, np.eye(steady))
        images = roots[:, :steady] @ N
        images[order] = Q
        G = images.T @ (signs[:, None] * images)
        shares = np.linalg.solve(G, images.T @ (signs[:, None] * roots[:, steady:]))
        b, c = N.T @ self.B[:steady], self.C[:, :steady] @ N
        B, C = self.B[steady:] - shares.T @ b, self.C[:, steady:] - c @ shares
        J = self.J[steady:][:, steady:].toarray()
        rest = _from_factors(roots[:, steady:] - images @ shares, signs, self.stores, J, B, C)
        return rest, np.linalg.solve(G, b), c

    @cached_property
    def _pattern(self) -> tuple[sp.coo_array, sp.coo_array]:
        return sp.coo_array(self.F), sp.coo_array(self.J)


class Tableau:
    """The factored equations of a network at one s.

    A state's *energy coordinates* are e = √|c| f·x over the rows that store energy, so that xᵀE x = Σ ±e².
    At s = 0 the steady states in `hidden` are taken to hold no charge or flux, as in the limit s → 0.
    """

    def __init__(self, network: FactoredNetwork, s: complex, hidden: Sparse | None = None) -> None:
        checkpoint()
        self._network, self._s = network, complex(s) if complex(s).imag else complex(s).real
        n, k, stores = network.order, len(network.values), network.stores
        rate = self._s or 1 / (np.median(np.abs(network.values[stores])) if stores.any() else 1)
        self._y = np.where(stores, rate, 1) * network.values
        # Each current is scaled so that no entry exceeds 1: pivoting then takes a strong element as a short.
        self._scale = np.sqrt(np.minimum(np.abs(self._y), 1))
        F, J = network._pattern
        entries, carries = self._scale[F.row] * F.data, ~stores[F.row] | (s != 0)
        rows = np.concatenate([J.row, F.col[carries], n + F.row, n + np.arange(k)])
        columns = np.concatenate([J.col, n + F.row[carries], F.col, n + np.arange(k)])
        data = np.concatenate([-J.data, entries[carries], entries, -(self._scale**2) / self._y])
        K = sp.csc_array((data, (rows, columns)), shape=(n + k, n + k))
        if hidden is not None and hidden.shape[1] and s == 0:
            charges = (network.F @ hidden).T @ sp.diags_array(self._scale * stores)
            border = sp.vstack([hidden, sp.csr_array((k, hidden.shape[1]))])
            K = sp.block_array([[K, border], [sp.hstack([0 * hidden.T, charges]), None]], format="csc")
        self._K = K
        self._wide = K.astype(np.result_type(K.dtype, np.longdouble))
        self._factors: dict[str, spla.SuperLU | None] = {}

    def solve(self, B: Array | None = None, stored: Array | None = None) -> tuple[Array, Array]:
        """x and its energy coordinates for (sE - A) x = B, or = E x₀ with the coordinates `stored`."""
        network = self._network
        n, k, stores = network.order, len(network.values), network.stores
        roots, charge = np.sqrt(np.abs(network.values[stores]))[:, None], None
        given = stored if B is None else B
        assert given is not None
        R = np.zeros((self._wide.shape[0], given.shape[1]), np.result_type(self._y, given))
        if B is None:
            charge = np.sign(network.values[stores])[:, None] * roots * stored
            if self._s:
                R[n + np.flatnonzero(stores)] = (self._scale / self._y)[stores, None] * charge
            else:
                R[:n] = network.F[stores].T @ charge
        else:
            R[:n] = B
        X = self._solution(R)
        # Across a strong element, the voltage follows from the current and not from a difference of
        # potentials.
        currents = (self._scale[:, None] * X[n : n + k])[stores]
        if charge is not None and self._s:
            currents = currents + charge
        y = self._y[stores, None]
        return X[:n], roots * np.where(np.abs(y) >= 1, currents / y, (network.F @ X[:n])[stores])

    def _solution(self, R: Array) -> Array:
        """The order of elimination decides whether a weak element is lost, so a small network has more."""
        best, least = None, np.inf
        for ordering in _ORDERINGS if self._K.nnz <= _FEW_ENTRIES else _ORDERINGS[:1]:
            if lu := self._factor(ordering):
                X, error = self._refined(lu, R)
                if np.isfinite(X).all() and (best is None or error < least):
                    best, least = X, error
            if least <= _UNSETTLED:
                break
        if best is None:
            raise self._pole()
        return best

    def _factor(self, ordering: str) -> spla.SuperLU | None:
        if ordering not in self._factors:
            self._factors[ordering] = None
            with suppress(RuntimeError):  # a zero pivot
                self._factors[ordering] = spla.splu(self._K, permc_spec=ordering)
        return self._factors[ordering]

    def _refined(self, lu: spla.SuperLU, R: Array) -> tuple[Array, float]:
        """X and its last correction. Residuals in extended precision make each single entry accurate."""
        with np.errstate(all="ignore"):
            X = lu.solve(R)
            last = np.full(R.shape[1], 0.5)
            for _ in range(_REFINEMENTS):
                step = lu.solve((R - self._wide @ X).astype(R.dtype))
                moved = np.abs(step).max(axis=0, initial=0) / (np.abs(X).max(axis=0, initial=0) + 1e-300)
                # Steps that do not shrink move X along a direction that nothing holds, and as a rule nothing
                # sees.
                shrinking = moved < last
                X += step * shrinking
                last = np.where(shrinking, moved, 0)
                if (last <= _SETTLED).all():
                    break
        return X, float(moved.max(initial=0))

    def _pole(self) -> SingularShiftError:
        return SingularShiftError(_AT_POLE.format(self._s))


def inductor_rows(L: Sparse) -> tuple[Sparse, Array]:
    """F and values with L = Fᵀ diag(values) F. Perfect coupling gives fewer rows than windings."""
    labels = sp.csgraph.connected_components(L, directed=False)[1]
    sizes, own, n = np.bincount(labels), L.diagonal(), L.shape[0]
    alone = np.flatnonzero((sizes[labels] == 1) & (own != 0))
    rows, values = [sp.eye_array(n, format="csr")[alone]], [own[alone]]
    for label in np.flatnonzero(sizes > 1):
        group = np.flatnonzero(labels == label)
        require_memory(48 * len(group) ** 2, f"{len(group)} coupled inductors", "couple fewer")
        root = np.sqrt(np.abs(own[group]))
        strengths, modes = la.eigh(L[group][:, group].toarray() / np.outer(root, root))
        real = np.abs(strengths) > 4 * len(group) * EPS
        block = (root[:, None] * modes[:, real]).T
        largest = np.abs(block).max(axis=1)
        rows.append(sp.csr_array(block / largest[:, None]) @ sp.eye_array(n, format="csr")[group])
        values.append(strengths[real] * largest**2)
    return sp.vstack(rows, format="csr"), np.concatenate(values)


def _triangular(M: Array) -> Array:
    """R with RᵀR = MᵀM. Sorted rows and pivoted columns keep each row's digits (Cox and Higham, 1998)."""
    if len(M) <= M.shape[1]:
        return M
    R, columns = la.qr(M[np.argsort(-np.abs(M).max(axis=1, initial=0))], mode="r", pivoting=True)
    return R[: M.shape[1], np.argsort(columns)]


def _from_factors(roots: Array, signs: Array, stores: Array, J: Array, B: Array, C: Array) -> FactoredNetwork:
    """The network whose rows of √|Y| F these are."""
    sizes = np.abs(roots).max(axis=1, initial=0)
    kept = sizes > 1e-100
    F = sp.csr_array(roots[kept] / sizes[kept, None])
    return FactoredNetwork(F, (signs * sizes**2)[kept], stores[kept], sp.csr_array(J), B, C)
