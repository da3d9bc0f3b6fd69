import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse.linalg as spla

import imor
from imor import models


def response(system, s):
    return system.C @ spla.splu((s * system.E - system.A).tocsc()).solve(system.B.toarray())


def finite_poles(system):
    alpha, beta = la.eigvals(system.A.toarray(), system.E.toarray(), homogeneous_eigvals=True)
    finite = np.abs(beta) > 1e-6 * np.abs(alpha)
    return alpha[finite] / beta[finite]


@pytest.mark.parametrize("system", [models.power_grid(4), models.power_grid(18), models.rlc_ladder(9)])
def test_networks_are_in_passive_form(system):
    E, A = system.E.toarray(), system.A.toarray()
    assert np.array_equal(E, E.T) and la.eigvalsh(E).min() >= 0
    assert la.eigvalsh(A + A.T).max() <= 1e-13 * np.abs(A).max()
    assert (system.C != system.B.T).nnz == 0
    assert len(system.ports) == system.n_inputs


def test_grid_size():
    assert models.power_grid(100).order == 2 * 100**2 + 4 * 6**2 + 16
    assert models.power_grid(100).E.nnz == 3000 + 6**2 + 8


def test_grid_depends_on_its_seed_alone():
    first, again, other = (models.power_grid(8, seed=seed) for seed in (1, 1, 2))
    assert (first.A != again.A).nnz == 0 and (first.A != other.A).nnz > 0


def test_grid_resonates_in_its_band():
    system, hz = models.power_grid(32, ports=2), np.geomspace(1e6, 1e10, 41)
    Z = np.abs([response(system, 2j * np.pi * f)[0, 0] for f in hz])
    assert 1e8 < hz[Z.argmax()] < 5e8
    assert Z.max() > 2 * max(Z[0], Z[-1])


def test_every_second_grid_port_is_fed_through_an_inductor():
    henries = response(models.power_grid(6, ports=4), 1e18).diagonal() / 1e18
    assert henries == pytest.approx([0, 2e-11, 0, 2e-11], abs=4.1e-12)


def test_ladder_is_its_continued_fraction():
    s, Y = 0.3 + 2j, 0
    for i in range(6, 0, -1):
        Y = 1 / (i + 0.5 * s + 1 / (0.1 * s + Y))
    assert response(models.rlc_ladder(7), s)[0, 0] == pytest.approx(0.1 * s + Y, rel=1e-12)
    assert models.rlc_ladder(500).order == 1499


@pytest.mark.parametrize("mass", ["identity", "fem"])
def test_stokes_has_the_first_eigenvalue_of_the_unit_square(mass):
    poles = finite_poles(models.stokes(12, mass=mass))
    assert len(poles) == 11**2
    assert poles.real.max() == pytest.approx(-52.3447, rel=0.04)


def test_stokes_discretizations_converge_to_each_other():
    def gap(k):
        H, H_fem = (response(models.stokes(k, mass=mass), 50.0) for mass in ("identity", "fem"))
        return la.norm(H - H_fem) / la.norm(H)

    assert gap(32) < gap(16) / 3 < 0.05


def test_stokes_sizes():
    assert models.stokes(64).order == 12159
    assert np.diff(models.stokes(8, mass="fem").E.indptr).max() == 9
    assert models.stokes(2, inputs=5).B.shape == (7, 5)


def test_mass_spring_is_the_published_model(data):
    stored, system = scipy.io.loadmat(data / "matrices" / "g6000.mat"), models.mass_spring(6000)
    for name in "EABC":
        assert (getattr(system, name) != stored[name]).nnz == 0


@pytest.mark.parametrize("size", [0, 1, -3, 2.5, "8", None, True])
@pytest.mark.parametrize("make", [models.power_grid, models.rlc_ladder, models.stokes, models.mass_spring])
def test_bad_sizes_are_refused(make, size):
    with pytest.raises(imor.InputError, match="whole number"):
        make(size)
    with pytest.raises(imor.TooLargeError, match="limit"):
        make(10**9)


def test_bad_options_are_refused():
    with pytest.raises(imor.InputError, match="ports .* 1 to 9"):
        models.power_grid(3)
    with pytest.raises(imor.InputError, match="'identity' or 'fem'"):
        models.stokes(4, mass="lumped")
