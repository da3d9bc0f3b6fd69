"""Loading a netlist of two million elements: against the Python twin, and against a quarter of the size."""

import pytest

import imor

PORTS = ["p1", "p2"]


@pytest.fixture(scope="module")
def grids(size, tmp_path_factory):
    """The large grid and the small one."""
    side, folder = size(778, tiny=24), tmp_path_factory.mktemp("netlists")
    for name, k in (("large.sp", side), ("small.sp", side // 2)):
        imor.models.write_power_grid(folder / name, k)
    return folder / "large.sp", folder / "small.sp"


def load(path, backend="compiled"):
    with imor.options(backend=backend):
        return imor.load(path, PORTS)


def count(circuit):
    return sum(circuit.element_counts.values())


def test_netlist_2m_elements(race, grids, tiny):
    def agree(ours, theirs):
        assert tiny or count(ours) >= 2_000_000
        return all((getattr(ours, letter) != getattr(theirs, letter)).nnz == 0 for letter in "EABC")

    race(lambda: load(grids[0]), {"Python twin": lambda: load(grids[0], "reference")}, agree=agree, goal=5)


def test_netlist_scaling(race, grids):
    """Four times the elements may take five times the time and the memory; quadratic growth would take 16."""
    race(
        lambda: load(grids[0]),
        {"a quarter of the size": lambda: load(grids[1])},
        agree=lambda large, small: count(large) == pytest.approx(4 * count(small), rel=0.05),
        goal=1 / 5,
        memory_goal=1 / 5,
    )
