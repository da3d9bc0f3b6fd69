"""RLC networks given by arrays of elements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from imor._types import Array, Sparse
from imor.systems.descriptor import DescriptorSystem
from imor.systems.ports import Port

GROUND = -1


@dataclass(frozen=True)
class Elements:
    """Two-terminal elements of one kind. Nodes are numbered from 0, and the ground is `GROUND`."""

    plus: Array
    minus: Array
    values: Array

    @staticmethod
    def of(*groups: tuple[Array, Array | int, Array | float]) -> "Elements":
        """Join groups of (plus, minus, values); a scalar holds for its whole group."""
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        return Elements(*(np.concatenate([part.ravel() for part in column]) for column in columns))

    def __len__(self) -> int:
        return len(self.values)

    def incidence(self, n_nodes: int) -> Sparse:
        """Elements × nodes: the voltage across each element."""
        nodes = np.column_stack([self.plus, self.minus])
        live = nodes != GROUND
        index = np.int32 if max(nodes.size, n_nodes) < 2**31 else np.int64
        starts = np.concatenate([[0], np.cumsum(live.sum(axis=1))]).astype(index)
        signs = np.broadcast_to([1.0, -1.0], nodes.shape)
        return sp.csr_array((signs[live], nodes[live].astype(index), starts), shape=(len(self), n_nodes))

    def nodal(self, n_nodes: int, admittances: Array) -> Sparse:
        """Nodes × nodes: the sum of the elements' stamps."""
        N = self.incidence(n_nodes)
        return N.T.tocsr() @ (sp.diags_array(admittances, format="csr") @ N)


@dataclass(frozen=True)
class Network:
    """Its states are the node voltages, the inductor currents, then the currents of the voltage sources."""

    n_nodes: int
    resistors: Elements
    capacitors: Elements
    inductors: Elements
    supplies: Elements

    def system(self, driven: Array, ports: Sequence[Port]) -> DescriptorSystem:
        """Modified nodal analysis in passive form: E = Eᵀ ⪰ 0, A + Aᵀ ⪯ 0 and C = Bᵀ.

        Port k drives state `driven[k]`: a node takes a current, and a voltage source takes its voltage.
        """
        n = self.n_nodes
        G = self.resistors.nodal(n, 1 / self.resistors.values)
        C = self.capacitors.nodal(n, self.capacitors.values)
        N = sp.vstack([self.inductors.incidence(n), self.supplies.incidence(n)], format="csr")
        L = sp.diags_array(np.concatenate([self.inductors.values, np.zeros(len(self.supplies))]))
        E = sp.block_diag([C, L], format="csr")
        A = sp.block_array([[-G, -N.T.tocsr()], [N, sp.csr_array(L.shape)]], format="csr")
        entries = np.where(driven < n, 1.0, -1.0), (driven, np.arange(len(driven)))
        return DescriptorSystem(E, A, sp.coo_array(entries, shape=(A.shape[0], len(driven))), ports=ports)
