"""Tensor kernels against vectorised NumPy and SciPy, and reduced sweeps against full ones.

Whatever a peer can prepare from the tensor alone is prepared outside the timing, as it is for imor.
"""

import time
import timeit
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from parametric.decks import RANGES, write_grid
from parametric.examples import gap
from parametric.flows import cavity, integrate_on_the_null_space, waves

import imor
from imor._options import thread_count
from imor.analysis.error import scattering_error
from imor.parametric.reduction.settings import Settings

R = 40
BAND = (1e4, 1e7)
AMBIENT = np.repeat([0.0, 300.0], 6)


@pytest.fixture(params=["scattered", "stencil", "cavity"])
def tensor(request, size):
    """Thirty entries in each row: anywhere, or among the seven neighbours of a cell in a cubic grid.

    Or the convection of the driven cavity, repeated along the diagonal to as many entries.
    """
    if request.param == "cavity":
        F = cavity(request.getfixturevalue("data")).F
        *indices, values = F.coordinates()
        copies, n = size(30, tiny=1), 1 + max(index.max() for index in indices)
        shifted = [(index + n * np.arange(copies)[:, None]).ravel() for index in indices]
        return imor.SparseTensor(*shifted, np.tile(values, copies), n * copies)
    n, rng = size(100_000, tiny=3000), np.random.default_rng(0)
    i = np.repeat(np.arange(n), 30)
    if request.param == "scattered":
        j, k = rng.integers(n, size=(2, len(i)))
    else:
        side = round(n ** (1 / 3))
        offsets = np.array([0, 1, -1, side, -side, side**2, -(side**2)])
        pairs = rng.random((n, 49)).argsort(axis=1)[:, :30].ravel()
        j, k = (i + offsets[pairs // 7]) % n, (i + offsets[pairs % 7]) % n
    return imor.SparseTensor(i, j, k, rng.standard_normal(len(i)), n)


def close(ours, theirs):
    return abs(ours - theirs).max() <= 1e-11 * abs(theirs).max()


def projection_by_slices(F, W, V):
    """One sparse product for each column of V."""
    i, j, k, values = F.coordinates()
    indptr = np.searchsorted(i, np.arange(len(W) + 1))

    def slice_of(column):
        return sp.csr_array((values * column[j], k, indptr), shape=F.shape[:2])

    return lambda: np.stack([W.T @ (slice_of(column) @ V) for column in V.T.copy()], axis=1)


def projection_by_batches(F, W, V, batch=128):
    """Vᵀ F_i V by batched matmul, over pieces that fit the cache, of rows with equally many distinct j."""
    i, j, k, values = F.coordinates()
    fibres, fibre = np.unique(i.astype(np.int64) * len(V) + j, return_inverse=True)
    sums = sp.csr_array((values, (fibre, k)), shape=(len(fibres), len(V)))
    starts = np.searchsorted(fibres // len(V), np.arange(len(W) + 1))
    counts, pieces = np.diff(starts), []
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, -(-len(alike) // batch)):
            used = starts[rows, None] + np.arange(count)
            pieces.append((rows, fibres[used] % len(V), sums[used.ravel()]))

    def project():
        result = np.zeros((R, R * R))
        for rows, left, right in pieces:
            X = V.take(left, axis=0)
            result += W[rows].T @ (X.transpose(0, 2, 1) @ (right @ V).reshape(X.shape)).reshape(-1, R * R)
        return result.reshape(R, R, R)

    return project


def rested(work):
    """BLAS's threads spin for some time after a product, on cores that the next side would need."""
    return lambda: time.sleep(0.2), lambda _: work()


def median_seconds(work):
    return np.median(timeit.repeat(work, number=1, repeat=7))


def test_tensor_projection(race, tensor, size, benchmark):
    W, V = np.random.default_rng(1).standard_normal((2, tensor.shape[0], R))
    peers = {"SciPy slices": projection_by_slices, "NumPy batches": projection_by_batches}
    tensor.project(W[:, :1], V[:, :1])
    ours = race(
        rested(lambda: tensor.project(W, V)),
        {name: rested(prepare(tensor, W, V)) for name, prepare in peers.items()},
        agree=close,
        goal=3,
        within_gb=1,
    )
    i, j, _, _ = tensor.coordinates()
    fibres = len(np.unique(i.astype(np.int64) * len(V) + j))
    flops = 2 * R * (len(W) * R * R + fibres * R + len(i)) / ours.seconds
    A = np.ones((size(1500, tiny=10),) * 2)
    limit = 2 * len(A) ** 3 / median_seconds(lambda: A @ A)
    benchmark.extra_info.update(flops=flops, blas_flops=limit)
    print(f"{flops / 1e9:.0f} Gflop/s; BLAS multiplies large matrices at {limit / 1e9:.0f}")


def linearization_by_a_sparse_map(F, x):
    """The Jacobian's entries are a fixed sparse matrix times x, and F(x, x) = J x / 2."""
    i, j, k, values = F.coordinates()
    n = len(x)
    keys, slots = np.unique(np.tile(i.astype(np.int64) * n, 2) + np.append(j, k), return_inverse=True)
    entries = sp.csr_array((np.tile(values, 2), (slots.astype(np.int32), np.append(k, j))), (len(keys), n))
    indptr = np.searchsorted(keys, np.arange(n + 1) * n).astype(np.int32)
    J = sp.csr_array((np.zeros(len(keys)), (keys % n).astype(np.int32), indptr), shape=(n, n))

    def linearize():
        J.data = entries @ x
        return J @ x / 2, J

    return linearize


def read_bandwidth(size):
    """The bytes per second at which all threads together read arrays that no cache holds."""
    arrays = [np.ones(size) for _ in range(thread_count())]
    with ThreadPoolExecutor(len(arrays)) as pool:
        seconds = median_seconds(lambda: list(pool.map(np.max, arrays)))
    return sum(array.nbytes for array in arrays) / seconds


def test_tensor_value_and_jacobian(race, tensor, size, benchmark):
    """Any kernel must read a number for each distinct product, and a column for each entry that it writes."""
    x = np.random.default_rng(1).standard_normal(tensor.shape[0])
    peer, J = linearization_by_a_sparse_map(tensor, x), tensor.jacobian(x)
    ours = race(
        lambda: tensor.linearize(x, out=J),
        {"SciPy sparse map": peer},
        agree=lambda ours, theirs: close(ours[0], theirs[0]) and close(ours[1].data, theirs[1].data),
        goal=5,
        within_gb=1,
        rounds=5,
        calls=10,
    )
    speed, limit = (
        (8 * tensor._form().nnz + 12 * J.nnz) / ours.seconds,
        read_bandwidth(size(12_000_000, tiny=1000)),
    )
    benchmark.extra_info.update(bytes_per_second=speed, read_bandwidth=limit)
    print(f"moves at least {speed / 1e9:.0f} GB/s; the machine reads {limit / 1e9:.0f} GB/s")


def ramp(volts, stop=1e-6):
    """(u, t): the drain voltage rises in 100 steps, while the surroundings stay at 300 K."""
    t = np.linspace(0, stop, 101)
    return np.outer(t / t[-1], [0, volts, 0, 0, 0, 0]) + np.repeat([0, 300], 3), t


def unseen(system, count):
    """Random values of the parameter, none of which is a training sample."""
    return system.parameters.scaled(np.random.default_rng(0).random((count, 1)))[:, 0]


@pytest.mark.parametrize("method", [None, "bdf2"], ids=["error_control", "fixed_steps"])
def test_device_sweep(race, size, benchmark, method):
    """The full sweep is imor's own, which factors the thermal part once for all samples."""
    device = imor.models.electrothermal_device(size((38, 38, 8), tiny=(8, 8, 8)))
    rom = device.reduce(band_hz=BAND, order=50)
    arguments = *ramp(10), unseen(device, size(50, tiny=3))

    def agree(reduced, full):
        benchmark.extra_info["error"] = error = reduced.error(full, baseline=AMBIENT)
        print(f"{device.order} states to {rom.order}: error {error:.2e}")
        return rom.order <= 50 and error <= 4e-3

    device.simulate(*ramp(10), 1e7, method="bdf2")  # decouples it, once for all runs
    race(
        lambda: rom.sweep(*arguments, method=method),
        {"full model": lambda: device.sweep(*arguments, method=method)},
        agree=agree,
        goal=2000,
    )


def test_package_reduction(measure, size, benchmark):
    package = imor.models.electrothermal_package(size((26, 26, 12), tiny=(6, 6, 8)))
    band, (count, frequencies) = (1e3, 1e6), size((8, 8), tiny=(5, 7))
    rom = measure(
        lambda: package.reduce(band_hz=band, tol=2e-3, samples=count, frequencies=frequencies)
    ).answer
    thicknesses = unseen(package, size(50, tiny=3))
    reduced, full = (model.sweep(*ramp(2, 1e-5), thicknesses, method="bdf2") for model in (rom, package))
    benchmark.extra_info["error"] = error = reduced.error(full, baseline=AMBIENT)

    settings = Settings.checked(package.parameters, band, None, None, "ipmor", "bound", count, frequencies, 2)
    training = zip(settings.samples[:, 0], settings.points(True).s, strict=True)
    test = zip(thicknesses, 2j * np.pi * np.geomspace(*band, len(thicknesses))[:, None], strict=True)
    excess = min(
        (rom.error_bound(s, h) - abs(package.transfer(s, h) - rom.transfer(s, h))).min()
        for h, s in (*training, *test)
    )
    print(f"{package.order} states to {rom.order}: error {error:.2e}; bound - error is at least {excess:.1e}")
    assert error <= 8e-3
    assert excess >= 0


def test_monte_carlo_of_a_grid(measure, size, tiny, benchmark, tmp_path):
    """1000 responses of 50 frequencies, the reduction included. The full model is timed on two."""
    path, count = tmp_path / "grid.sp", size(1000, tiny=4)
    family = imor.load(path, write_grid(path, size(224, tiny=8), 4), vary=RANGES)
    hertz, samples = np.geomspace(1e6, 1e10, 50), family.parameters.random(count)
    s = 2j * np.pi * hertz

    def reduce_and_sweep():
        rom = imor.reduce(family, band_hz=(1e6, 1e10), tol=1e-3)
        return rom, rom.sweep_transfer(s, samples).H

    ours = measure(reduce_and_sweep)
    (rom, H), start = ours.answer, time.perf_counter()
    exact = family.sweep_transfer(s, {name: values[:2] for name, values in samples.items()}).H
    ratio = (time.perf_counter() - start) * count / 2 / ours.seconds
    error = max(scattering_error(*pair, np.zeros(4, bool)).max() for pair in zip(exact, H, strict=False))
    benchmark.extra_info.update(ratio=ratio, error=error)
    reducing = sum(rom.report.seconds.values())
    print(f"{family.order} states to {rom.order} in {reducing:.1f} s: error {error:.1e}, ratio {ratio:.0f}")
    assert error <= 1e-3
    assert tiny or ratio >= 50


def test_cavity_from_runs(measure, size, benchmark, data):
    system, t = cavity(data), np.linspace(0, size(20, tiny=1), size(201, tiny=11))
    training = [(waves(seed), t) for seed in range(size(8, tiny=1))]
    rom = measure(lambda: imor.reduce(system, order=60, training=training)).answer
    errors = [
        gap(rom.simulate(waves(seed), t).y, integrate_on_the_null_space(system, waves(seed), t, rtol=1e-5))
        for seed in size((100, 101, 102), tiny=(0,))
    ]
    benchmark.extra_info["error"] = max(errors)
    print(f"order {rom.order}: errors {', '.join(f'{error:.1e}' for error in errors)}")
    assert max(errors) <= 2e-3
