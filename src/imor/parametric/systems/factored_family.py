"""A network with open parameters as the sum of its elements: the form of `_linalg/factored.py`, at every μ.

    sE - A = Fᵀ Y(s, μ) F - J(μ).

The rows of F are constant, and only the value of each depends on μ. So the terms of one element are added,
but never those of two. Coupled windings keep a row each, with their coupling coefficients beside them: at
k = 1 the rank of their inductance matrix must hold to the last digit, and its kernel turns with μ.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from imor._linalg.factored import FactoredNetwork, inductor_rows
from imor._types import Array, Sparse
from imor.parametric.systems import coefficients
from imor.parametric.systems.coefficients import Coefficient
from imor.parametric.systems.parameters import Parameters

#: The signs of the terms are checked at this many samples, the corners among them.
_SAMPLES = 40
#: Rows depend on μ alike if the shares of their terms agree to this many digits.
_DIGITS = 13


@dataclass(frozen=True)
class FactoredFamily:
    """A `FactoredNetwork` at each μ. `values`, `couplings` and `J` have an entry for each coefficient.

    Attributes:
        values: terms × rows of F.
        pairs: couplings × 2: the rows of F that each coupling joins.
        couplings: terms × couplings, of the coefficients k.
        n_voltages: how many of the first unknowns are node voltages; 0 after a projection.
    """

    parameters: Parameters
    coefficients: tuple[Coefficient, ...]
    F: Sparse
    values: Array
    stores: Array
    pairs: Array
    couplings: Array
    J: tuple[Sparse, ...]
    B: Array
    C: Array
    n_voltages: int = 0

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.B)

    def at(self, sample: Array) -> FactoredNetwork:
        """The network at a sample."""
        theta = self._weights(sample[None])[0]
        F, values, stores = self.F, theta @ self.values, self.stores
        if len(self.pairs):
            wound, (first, second) = np.unique(self.pairs), self.pairs.T
            mutual = theta @ self.couplings * np.sqrt(values[first] * values[second])
            half = sp.csr_array((mutual, (first, second)), shape=(len(values),) * 2)[wound][:, wound]
            fluxes, henries = inductor_rows(sp.csr_array(half + half.T + sp.diags_array(values[wound])))
            rest = np.delete(np.arange(len(values)), wound)
            F = sp.vstack([F[rest], fluxes @ F[wound]], format="csr")
            values = np.append(values[rest], henries)
            stores = np.append(stores[rest], np.ones(len(henries), bool))
        J = sp.csr_array(sum(weight * term for weight, term in zip(theta, self.J, strict=True)))
        J.eliminate_zeros()
        kept = (values != 0) & (np.diff(F.indptr) > 0)
        return FactoredNetwork(F[kept], values[kept], stores[kept], J, self.B, self.C)

    def keeps_its_signs(self) -> bool:
        """Whether no element vanishes or changes its sign within the ranges."""
        signs = np.sign(self._weights(self.parameters.spread(_SAMPLES)) @ self.values)
        return bool((signs == signs[0]).all())

    def projected(self, V: Array, steady: int) -> "FactoredFamily":
        """Galerkin's projection on V, whose first `steady` columns are steady states.

        Rows that depend on μ alike are condensed together, into no more rows than V has columns.
        """
        wound, pairs = np.unique(self.pairs, return_inverse=True)
        blocks = [(sp.csr_array(self.F[wound] @ V), self.values[:, wound], self.stores[wound])]
        rows, terms = self._in_parallel(np.delete(np.arange(len(self.stores)), wound))
        sizes = abs(terms).max(axis=0)
        shares = terms / sizes
        labels = np.unique(shares.round(_DIGITS), axis=1, return_inverse=True)[1].ravel()
        none = sp.csr_array(self.J[0].shape)
        for label in np.unique(labels):
            alike = np.flatnonzero(labels == label)
            own = rows[alike]
            part = FactoredNetwork(self.F[own], sizes[alike], self.stores[own], none, self.B, self.C)
            part = part.projected(V, steady)
            blocks.append((part.F, np.outer(shares[:, alike[0]], part.values), part.stores))
        bare = FactoredNetwork(self.F[:0], sizes[:0], self.stores[:0], none, self.B, self.C)
        small = [replace(bare, J=J).projected(V, steady) for J in self.J]
        F, values, stores = zip(*blocks, strict=True)
        return replace(
            self,
            F=sp.vstack(F, format="csr"),
            values=np.hstack(values),
            stores=np.concatenate(stores),
            pairs=pairs.reshape(-1, 2),
            J=tuple(each.J for each in small),
            B=small[0].B,
            C=small[0].C,
            n_voltages=0,
        )

    def _in_parallel(self, rows: Array) -> tuple[Array, Array]:
        """Rows and their terms. An element whose terms are all positive becomes one element for each.

        That leaves few distinct dependences where each capacitor has an area and an edge of its own.
        """
        terms = self.values[:, rows]
        positive = self._weights(self.parameters.spread(_SAMPLES)).min(axis=0) > 0
        apart = ((terms == 0) | ((terms > 0) & positive[:, None])).all(axis=0)
        term, row = np.nonzero(terms * apart)
        single = np.eye(len(terms))[:, term] * terms[term, row]
        return np.append(rows[~apart], rows[row]), np.hstack([terms[:, ~apart], single])

    def _weights(self, samples: Array) -> Array:
        return coefficients.evaluate(self.coefficients, self.parameters.names, samples)
