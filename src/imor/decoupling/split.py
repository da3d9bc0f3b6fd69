"""The split of a regular pencil into its differential and algebraic subspaces.

The algebraic subspaces are sparse and the differential ones are dense, so only the first get bases: T on the
right and Z on the left, built level by level in `levels`. With S = T (ZᵀAT)⁻¹ Zᵀ,

    P_r = I - S A,    P_l = I - A S,    x = x_p + Σ X_k u⁽ᵏ⁾,    X₀ = -S B,    X_{k+1} = S E X_k.

S E is nilpotent, so the sum ends at the index. This is the complete decoupling of Banagaaya's thesis
(Eindhoven, 2014), without its bases of the differential part. docs/mathematics.md derives it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from imor._linalg.rank.cancellation import Columns, ErrorBounded, add_product, dense
from imor._linalg.rank.factorization import RankFactor, on_real_columns
from imor._linalg.sparse.dense_blocks import is_clearly_definite
from imor._memory import require_memory
from imor._options import report_progress
from imor._types import Array, MatrixLike, Sparse
from imor.decoupling.diagnosis import check_regular, doubts
from imor.decoupling.levels import Level

#: A solution with fewer entries than this is always kept sparse, with error bounds.
_SMALL = 20_000
#: The bordered form is used where U₁ would have this many times the entries of E and A T₁.
_BORDER_FILL = 8
#: Of U_j, with its magnitudes and the copies that its products need.
_BYTES_PER_ENTRY = 120
_SKETCHES = 2

#: The coefficients of U₁, U₂, ... in an algebraic vector, by level.
LevelCoordinates = dict[int, Columns]


class Split:
    """The operator S = T (ZᵀAT)⁻¹ Zᵀ of the pencil sE - A, where T and Z span its algebraic subspaces.

    The canonical projectors onto the differential part are P_r = I - S A and P_l = I - A S. None of the three
    is formed. Arguments are vectors or matrices, real or complex, dense or sparse; results are dense.

    Attributes:
        sizes: k₀, k₁, ...; their count is the index.
        definite: E has dense blocks that are positive definite, so `mass` waits until someone needs it.
        warnings: what was doubtful about the rank decisions.
    """

    def __init__(
        self, E: Sparse, A: Sparse, names: Sequence[str] | None = None, *, dual_of: "Split | None" = None
    ) -> None:
        self._E = E
        self.A = ErrorBounded.of(A)
        self._names = names
        self._dual = dual_of
        self._is_transposed = dual_of is not None
        self.definite: bool = dual_of.definite if dual_of else is_clearly_definite(E)
        self.levels: list[Level] = []
        finished = self.definite or self.mass.rank == E.shape[0]
        while not finished:
            level = self._next_level()
            if dual_of:
                self._reuse(level, dual_of.levels[len(self.levels)])
            else:
                report_progress("splitting", len(self.levels))
                self._factor(level)
            self.levels.append(level)
            finished = level.is_last
        self.sizes = tuple(level.size for level in self.levels)
        self.warnings: tuple[str, ...] = (
            dual_of.warnings if dual_of else () if self.definite else doubts(self.mass, self.levels)
        )

    @cached_property
    def E(self) -> ErrorBounded:
        """E with its magnitudes."""
        return ErrorBounded.of(self._E)

    @cached_property
    def mass(self) -> RankFactor:
        """The rank factorization of E."""
        return self.transposed.mass.T if self._is_transposed else RankFactor(self.E)

    def _next_level(self) -> Level:
        if not self.levels:
            return Level(self.A, self.mass.T.null_basis().T, self.mass.null_basis(), {})
        j = len(self.levels) - 1
        last = self.levels[-1]
        assert last.U is not None
        N = last.factor.null_basis()
        T, coordinates = self._sweep(last.U @ N, None, range(j))
        assert isinstance(T, ErrorBounded)
        return Level(self.A, last.factor.T.null_basis().T @ last.Zt, T, coordinates | ({j: N} if j else {}))

    def _factor(self, level: Level) -> None:
        if not self.levels:
            level.U = level.T
            level.factor = RankFactor(level.ZA @ level.T)
            return
        AT = self.A @ level.T
        fill = self.mass.fill(AT)
        full = fill > max(_SMALL, _BORDER_FILL * (self.E.nnz + AT.nnz))
        if full and len(self.levels) == 1 and level.factor_bordered(self.mass, self.E, AT):
            return
        if full:  # a singular pencil should be named before the costly step, not after it
            check_regular(self.A, [*self.levels, level], self._names)
            what = f"splitting off {level.size} constraints of index above 2"
            require_memory(_BYTES_PER_ENTRY * fill, what, "lump the mass matrix, or lower the index to 2")
        level.U = self.mass.solve(AT)
        level.factor = RankFactor(level.ZA @ level.U)
        if not (level.is_last or full):
            check_regular(self.A, [*self.levels, level], self._names)

    def _reuse(self, level: Level, original: Level) -> None:
        """The transposed pencil has the transposed S_j, so it needs no factorization."""
        level.factor = original.factor.T
        level.scales = original.scales[::-1]
        if original.U is not None:
            level.U = self.mass.solve(self.A @ level.T) if self.levels else level.T

    @property
    def transposed(self) -> "Split":
        """The split of (Eᵀ, Aᵀ), whose operator is Sᵀ."""
        if self._dual is None:
            self._dual = Split(self.E.T, self.A.T, self._names, dual_of=self)
        return self._dual

    def release_factors(self) -> None:
        """Free most of the memory. The next use of S pays for a factorization."""
        vars(self).pop("sketch", None)
        for level in self.levels:
            level.factor.release()
            vars(level).pop("ZA", None)

    def algebraic(self, R: MatrixLike) -> Array:
        """S R."""
        if sp.issparse(R) and R.ndim == 2 and not np.iscomplexobj(R):
            return dense(self._apply(ErrorBounded.of(R))[0])
        return on_real_columns(lambda columns: self._apply(columns)[0], R)

    def right(self, X: MatrixLike) -> Array:
        """P_r X = X - S A X."""
        return on_real_columns(lambda columns: columns - self._apply(self.A @ columns)[0], X)

    def left(self, R: MatrixLike) -> Array:
        """P_l R = R - A S R."""
        return on_real_columns(lambda columns: columns - self.A @ self._apply(columns)[0], R)

    def states(self, B: ErrorBounded) -> list[Columns]:
        """X₀ = -S B and X_{k+1} = S E X_k, as many as the index and at least one."""
        X, coordinates = self._apply(-B)
        states = [X]
        for _ in self.levels[1:]:
            states.append(self._add_chains(ErrorBounded.zeros(*B.shape), coordinates))
            coordinates = self._lowered(coordinates, {})
        return states

    def _apply(self, R: Columns) -> tuple[Columns, LevelCoordinates]:
        """S R, with its coordinates.

        A sweep gives an algebraic x with R - A x = E y. Then S R = x + S E · S(A y), and S E is nilpotent, so
        index - 1 more sweeps end the recursion. The last of them needs only the top level.
        """
        index = len(self.levels)
        x, first = self._sweep(_zeros_like(R), R, range(index))
        deeper = []
        y = x
        for depth in range(1, index):
            right_side = R if depth == 1 else None
            if depth == index - 1 and not isinstance(y, ErrorBounded) and self._top_equations:
                W, WA = self._top_equations
                deeper.append({depth: self.levels[depth].factor.solve(-_residual(WA, y, W, right_side))})
                break
            y = self._mass_solve(y, right_side)
            y, coordinates = self._sweep(y, None, range(0 if depth < index - 1 else index - 1, index))
            deeper.append(coordinates)
        inner: LevelCoordinates = {}
        for coordinates in reversed(deeper):
            inner = self._lowered(inner, coordinates)
        return self._add_chains(x, inner), self._lowered(inner, first)

    def _sweep(self, x: Columns, R: Columns | None, steps: range) -> tuple[Columns, LevelCoordinates]:
        """Add to x the combination of the U_j that makes Z_jᵀ(A x - R) vanish, from the highest j down."""
        coordinates = {}
        for j in reversed(steps):
            level = self.levels[j]
            residual = _residual(level.ZA, x, level.Zt, R)
            # Up to index 2 no higher term depends on level 0, so a full solution needs no error bounds.
            full = R is not None and j == 0 and len(self.levels) <= 2 and self._fills(level, residual)
            x, coordinates[j] = level.relax(x, residual, self.mass, dense=full)
        coordinates.pop(0, None)
        return x, coordinates

    @staticmethod
    def _fills(level: Level, residual: Columns) -> bool:
        return not isinstance(residual, ErrorBounded) or level.factor.fill(residual) > _SMALL

    def _mass_solve(self, x: Columns, R: Columns | None) -> Columns:
        """E⁺(A x - R)."""
        pivots, rows = self._pivot_rows
        return self.mass.solve(_residual(rows, x, pivots, R))

    @cached_property
    def _pivot_rows(self) -> tuple[ErrorBounded, ErrorBounded]:
        """The identity and A, with only the rows that hold a pivot of E."""
        rows = np.sort(self.mass.rows)
        n = self.A.shape[0]
        return ErrorBounded.selection(rows, n).spread(rows, n), self.A.take(rows).spread(rows, n)

    @cached_property
    def _top_equations(self) -> tuple[ErrorBounded, ErrorBounded] | None:
        """W = ZᵀA E⁺ of the top level, and W A, if they are sparse. Then the last sweep needs no state."""
        top = self.levels[-1]
        if top.U is None or self.mass.T.fill(top.ZA.T) > max(_SMALL, top.ZA.nnz):
            return None
        W = self.mass.T.solve(top.ZA.T).T
        return W, W @ self.A

    def _add_chains(self, x: Columns, coordinates: LevelCoordinates) -> Columns:
        """x + S E Σ U_j c_j = x + Σ T_j c_j."""
        for j, c in coordinates.items():
            x = add_product(x, self.levels[j].T, c)
        return x

    def _lowered(self, coordinates: LevelCoordinates, start: LevelCoordinates) -> LevelCoordinates:
        """`start` plus the coordinates of Σ T_j c_j."""
        result = dict(start)
        for j, c in coordinates.items():
            for i, weights in self.levels[j].coordinates.items():
                assert isinstance(weights, ErrorBounded)
                result[i] = add_product(result[i], weights, c) if i in result else weights @ c
        return result

    def drift(self, X: Array) -> Array:
        """For each column x, an estimate of ‖G x‖ / ‖x‖ that costs no solve.

        G holds the constraints, the hidden ones too, in rows of size 1: G x = 0 exactly when P_r x = x.
        """
        columns = X[:, None] if X.ndim == 1 else X
        lengths = np.sqrt(np.einsum("ij,ij->j", columns.conj(), columns).real)
        return np.linalg.norm(self.sketch @ columns, axis=0) / np.where(lengths > 0, lengths, 1)

    @cached_property
    def sketch(self) -> Array:
        """A few random combinations of the rows of G."""
        random = np.random.default_rng(0)
        sketch = np.zeros((self.A.shape[0], _SKETCHES))
        for j, level in enumerate(self.levels):
            weights = random.uniform(-1, 1, (level.size, _SKETCHES)) * np.sqrt(3 / _SKETCHES)
            if level.U is None:
                rows = self.A.matrix.T @ self.mass.T.solve(level.ZA.matrix.T @ weights)
                sketch += rows * (np.sqrt(level.size) / np.linalg.norm(rows))
            else:
                G = level.ZA.matrix if j == 0 else (self._hidden(j) @ self.A).matrix
                sketch += G.T @ (weights / np.maximum.reduceat(abs(G.data), G.indptr[:-1])[:, None])
        return np.ascontiguousarray(sketch.T)

    def _hidden(self, j: int) -> ErrorBounded:
        """U_jᵀ of the transposed pencil: the equations that give the constraints of level j."""
        U = self.mass.T.solve(self.levels[1].ZA.T) if j == 1 else self.transposed.levels[j].U
        assert U is not None
        return U.T


def _residual(ZA: ErrorBounded, x: Columns, Zt: ErrorBounded, R: Columns | None) -> Columns:
    """ZA x - Zᵀ R."""
    return ZA @ x if R is None else add_product(ZA @ x, -Zt, R)


def _zeros_like(R: Columns) -> Columns:
    return ErrorBounded.zeros(*R.shape) if isinstance(R, ErrorBounded) else np.zeros(R.shape)
