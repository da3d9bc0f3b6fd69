"""The small models of Banagaaya's thesis (Eindhoven, 2014)."""

import numpy as np
import scipy.linalg as la

from imor import DescriptorSystem

POINTS = np.array([0.3, 1j, 0.5 + 4j])


def example_321(case):
    """Index 2. In case 2 the consistent initial value depends on u'(0)."""
    A = [
        [-4, 2, -1, 1, 0.5],
        [1, -1, 1, 0, -0.5],
        [-1, 1, 0, 1, 0],
        [1.25, 2.25, 0, -4, 1],
        [-0.5, -0.5, 0, 1, 0],
    ]
    return DescriptorSystem(np.diag([1, 1, 0, 1, 0]), A, -np.eye(5)[0 if case == 1 else 4], [0, 0, 1, 1, 0])


def example_322():
    """A generator, from its description: index 3. The states are M₁, M₂, ω, φ, I and u₁ to u₄; k = -1."""
    M1, M2, omega, phi, I, u1, u2, u3, u4 = np.eye(9)
    nothing = np.zeros(9)
    equations = [
        (nothing, -phi),  # φ is the input
        (omega, M1 + M2),
        (phi, omega),
        (nothing, -M2 - I),
        (nothing, -u1 - omega),
        (nothing, I - u2),
        (I, u3),
        (nothing, I - u4),
        (nothing, u2 + u3 + u4 - u1),
    ]
    return DescriptorSystem(*zip(*equations, strict=True), M1, u4)


def example_341():
    """Six unit resistors with no ground; the currents enter at nodes 1, 4 and 6."""
    incidence = np.zeros((6, 6))
    for branch, ends in enumerate([(0, 1), (1, 2), (3, 2), (1, 4), (2, 4), (4, 5)]):
        incidence[ends, branch] = 1, -1
    return DescriptorSystem(np.zeros((6, 6)), -incidence @ incidence.T, np.eye(6)[:, [0, 3, 5]] * [1, 1, -1])


def example_411(seed=0):
    """Semi-explicit index 1, with E = [[E₁₁, E₁₂], [0, 0]] and random blocks."""
    rng = np.random.default_rng(seed)
    E = np.vstack([rng.normal(size=(3, 5)) + 3 * np.eye(3, 5), np.zeros((2, 5))])
    return DescriptorSystem(E, rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(1, 5)))


def example_531(J1=2.0, J2=3.0):
    """Two rigidly coupled rotating masses: index 2."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, -1], [-1, 1, 0, 0]]
    return DescriptorSystem(np.diag([J1, J2, 0, 0]), A, np.eye(4, 2))


def example_532(G=4.0, L=0.3):
    """A current source, a resistor and an inductor in series: index 2, no differential part."""
    return DescriptorSystem(np.diag([0, 0, L]), [[-G, G, 0], [G, -G, -1], [0, 1, 0]], [1, 0, 0], [1, 1, 1])


def example_541(m1=2.0, m2=0.5, L=1.5, g=9.81):
    """A pendulum on a cart: index 3."""
    A, k = np.zeros((7, 7)), m2 * g / L
    A[:3, 3:6] = np.eye(3)
    A[3:5, :2] = [[-k, k], [k, -k]]
    A[5, 2], A[5, 6], A[6, 2] = k, 2 * L, -2 * L
    return DescriptorSystem(np.diag([1, 1, 1, m1, m2, m2, 0]), A, np.eye(7)[3], np.eye(7)[1:3])


def example_542():
    """Index 3, no differential part."""
    return DescriptorSystem(np.eye(3, k=1), np.eye(3), [10, 0.1, 0], [0.04, 30, 1])


def example_741():
    """A stable circuit of index 1, one of whose three poles the output does not see."""
    E = la.block_diag(np.zeros((2, 2)), [[2, -1], [-1, 2]], np.zeros((2, 2)), 1)
    A = [
        [-0.1, 0, 0.1, 0, -1, 0, 0],
        [0, -0.1, 0, 0, 0, -1, 1],
        [0.1, 0, -0.2, 0.1, 0, 0, 0],
        [0, 0, 0.1, -0.1, 0, 0, -1],
        [1, 0, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0, 0],
        [0, -1, 0, 1, 0, 0, 0],
    ]
    return DescriptorSystem(E, A, -np.eye(7)[4], [0, 0, 0, 0, 0, 1, 1])


def distance(model, system, points=POINTS):
    """The largest difference of two transfer functions, relative to the largest value."""
    H = system.transfer(points)
    return np.abs(model.transfer(points) - H).max() / np.abs(H).max()
