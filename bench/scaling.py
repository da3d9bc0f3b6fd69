"""Draws the time to reduce the power grid against its size: python bench/scaling.py docs/scaling.png"""

import statistics
import sys
import time

import matplotlib.pyplot as plt
import peers

import imor

SHIFTS, MOMENTS = [1e10], 8
SIDES = {"imor": (50, 100, 223, 354, 500, 705, 1000), "pyMOR": (50, 100, 223, 354)}


def seconds(name, system):
    E, A, B, C = peers.matrices(system)
    start = time.perf_counter()
    if name == "imor":
        imor.reduce(imor.DescriptorSystem(E, A, B, C), shifts=SHIFTS, moments=MOMENTS)
    else:
        peers.pymor_krylov(E, A, B, C, SHIFTS, MOMENTS)
    return time.perf_counter() - start


def main(path):
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for name, sides in SIDES.items():
        sizes, times = [], []
        for system in map(imor.models.power_grid, sides):
            rounds = [seconds(name, system)]
            rounds += [seconds(name, system) for _ in range(2 if rounds[0] < 10 else 0)]
            sizes.append(system.order)
            times.append(statistics.median(rounds))
            print(f"{name:6} {sizes[-1]:8} states {times[-1]:7.2f} s", flush=True)
        axes.loglog(sizes, times, "o-", label=name)
    axes.set(xlabel="states", ylabel="seconds", title="Power grid, 16 ports, one real shift, 8 moments")
    axes.grid(True, alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
