"""Systems built from a known Weierstrass form, and disguises that leave the transfer function alone."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import imor


@dataclass
class Known:
    """A system with the answers that its construction gives."""

    system: imor.DescriptorSystem
    index: int
    n_algebraic: tuple
    poles: np.ndarray
    polynomial: list
    proper: tuple  # (J, B, C) of the strictly proper part
    right_projector: np.ndarray

    def transfer(self, s):
        J, B, C = self.proper
        return C @ np.linalg.solve(s * np.eye(len(J)) - J, B) + sum(
            M * s**k for k, M in enumerate(self.polynomial)
        )


def weierstrass(seed, index, *, n_differential=6, chains=None, inputs=2, outputs=2, mixing="dense"):
    """P (s diag(I, N) - diag(J, I)) Q with a stable J, and Jordan chains of the given lengths in N.

    Without `chains`, one has length `index` and a few more are no longer. P and Q have condition number 4
    for mixing="dense"; "sparse" makes them products of a few row operations, and "none" the identity.
    """
    random = np.random.default_rng(seed)
    if chains is None:
        chains = [index, *random.integers(1, index + 1, random.integers(0, 4))] if index else []
    index, r = max(chains, default=0), n_differential
    N = la.block_diag(np.zeros((0, 0)), *[np.eye(k, k=1) for k in chains])
    J, n = _stable(random, r), r + len(N)
    B, C = random.standard_normal((n, inputs)), random.standard_normal((outputs, n))
    D = random.standard_normal((outputs, inputs))
    P, Q = _mixer(random, n, mixing), _mixer(random, n, mixing)
    E, A = la.block_diag(np.eye(r), N), la.block_diag(J, np.eye(len(N)))
    polynomial = [-C[:, r:] @ np.linalg.matrix_power(N, k) @ B[r:] for k in range(max(index, 1))]
    polynomial[0] += D
    return Known(
        system=imor.DescriptorSystem(P @ E @ Q, P @ A @ Q, P @ B, C @ Q, D),
        index=index,
        n_algebraic=tuple(sum(int(k > j) for k in chains) for j in range(index)),
        poles=np.linalg.eigvals(J),
        polynomial=polynomial,
        proper=(J, B[:r], C[:, :r]),
        right_projector=np.linalg.inv(Q)[:, :r] @ Q[:r],
    )


def _stable(random, r):
    decays, turns = random.uniform(0.2, 3, (2, r // 2))
    pairs = [[[-a, b], [-b, -a]] for a, b in zip(decays, turns, strict=True)]
    return la.block_diag(*pairs, -random.uniform(0.2, 3) * np.eye(r % 2))


def _mixer(random, n, mixing):
    if mixing == "dense":
        U, V = (np.linalg.qr(random.standard_normal((n, n)))[0] for _ in range(2))
        return U * np.geomspace(0.5, 2, n) @ V
    M = np.eye(n)
    if mixing == "sparse" and n > 1:
        for _ in range(n):
            i, j = random.choice(n, 2, replace=False)
            M[i] += random.choice([-1, 1]) * random.uniform(0.3, 1) * M[j]
        M = M[random.permutation(n)]
    return M


def disguised(system, seed, *, decades=0.0, permute=False, time_scale=1.0):
    """The system with rows and columns scaled by up to 10^±decades and shuffled, and E times `time_scale`.

    Its transfer function is H(time_scale · s).
    """
    random, n = np.random.default_rng(seed), system.order

    def mixer():
        order = random.permutation(n) if permute else np.arange(n)
        return sp.csr_array(
            (10 ** random.uniform(-decades, decades, n), order, np.arange(n + 1)), shape=(n, n)
        )

    P, Q = mixer(), mixer()
    return imor.DescriptorSystem(
        time_scale * (P @ system.E @ Q), P @ system.A @ Q, P @ system.B, system.C @ Q, system.D
    )
