"""Small systems for the tests, and an integrator that shares no code with imor's."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.optimize import root

import imor

#: The level from which each output of the electro-thermal devices rises.
AMBIENT = np.repeat([0.0, 300.0], 6)


def ramp(stop=1e-6, volts=10.0, steps=100):
    """(u, t): the drain voltage rises while the surroundings stay at 300 K."""
    t = np.linspace(0, stop, steps + 1)
    return np.outer(t / stop, [0, volts, 0, 0, 0, 0]) + np.repeat([0, 300], 3), t


def chain(n=30, *, linear=(), quadratic=(), mixed=False, x0=False, nonlinear=None):
    """Two diffusion chains of n states each, the differential one (p) first, with the parameter k.

    `linear` and `quadratic` list the couplings: "pq" puts the states q into the equations p.
    `mixed` hides the structure behind banded changes of the equations and of the states.
    """
    L, I = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray(), np.eye(n)
    at, cells = {"p": slice(0, n), "q": slice(n, 2 * n)}, np.arange(n)
    A, F = la.block_diag(-I, -I - 20 * L), np.zeros((2 * n,) * 3)
    for rows, states in linear:
        A[at[rows], at[states]] = 0.5 * I
    for rows, states in quadratic:
        F[
            at[rows].start + cells, at[states].start + cells, at[states].start + np.minimum(cells + 1, n - 1)
        ] = -1
    left = np.eye(2 * n) + mixed * (0.3 * np.eye(2 * n, k=n) - 0.2 * np.eye(2 * n, k=-n))
    right = np.eye(2 * n) + mixed * (0.4 * np.eye(2 * n, k=-n) + 0.1 * np.eye(2 * n, k=n))
    ports = np.eye(2 * n)[:, [0, n]] * 5
    return imor.ParametricSystem(
        E=left @ la.block_diag(I, 0 * I) @ right,
        A={"1": left @ A @ right, "k": left @ la.block_diag(-20 * L, 0 * I) @ right},
        B=left @ ports,
        C=np.eye(2 * n)[[0, 3, n, n + 3]] @ right,
        F=np.einsum("ai,ijk,jb,kc->abc", left, F, right, right, optimize=True),
        parameters={"k": (0.5, 2.0)},
        x0=np.linalg.solve(right, np.append(0.1 * np.sin(cells / 3), 0 * cells)) if x0 else None,
    )


def drive(time):
    return [np.sin(3 * time), 1 - np.cos(2 * time) / 2]


def integrate_with_scipy(system, u, t):
    """The outputs of a QuadraticSystem of index 1, by Radau on its differential states alone."""
    E, A, B, H = system.E.toarray(), system.A.toarray(), system.B.toarray(), system.F.to_matrix().tocoo()
    U, sigma, Vt = la.svd(E)
    r, (j, k) = int((sigma > 1e-12 * sigma[0]).sum()), np.divmod(H.col, len(E))
    rows = 1 / abs(U[:, r:].T @ A).max(axis=1)

    def slope(x, time):
        return A @ x + np.bincount(H.row, H.data * x[j] * x[k], len(x)) + B @ u(time)

    def state(z, time):
        def constraint(w):
            return rows * (U[:, r:].T @ slope(Vt.T @ np.append(z, w), time))

        newton = rows[:, None] * (U[:, r:].T @ A @ Vt[r:].T)
        solution = root(constraint, np.zeros(len(E) - r), jac=lambda w: newton, tol=1e-13)
        return Vt.T @ np.append(z, solution.x)

    def rate(time, z):
        return U[:, :r].T @ slope(state(z, time), time) / sigma[:r]

    run = solve_ivp(rate, t[[0, -1]], Vt[:r] @ system.x0, "Radau", t, rtol=1e-9, atol=1e-10)
    return np.array(
        [system.C @ state(z, time) + system.D @ u(time) for z, time in zip(run.y.T, t, strict=True)]
    )


def gap(y, reference, baseline=0.0):
    """The largest relative error of an output, in the 2-norm over time."""
    return (la.norm(y - reference, axis=0) / la.norm(reference - baseline, axis=0)).max()
