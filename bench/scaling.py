"""Draws the time to reduce the power grid against its size: python bench/scaling.py docs/scaling.png"""

import statistics
import sys
import time

import matplotlib.pyplot as plt
import peers

import imor

SHIFTS, MOMENTS = [1e10], 8
SIDES = {"imor": (100, 223, 500, 705, 1000), "pyMOR": (100, 223, 500)}


def seconds(name, system):
    E, A, B, C = peers.matrices(system)
    start = time.perf_counter()
    if name == "imor":
        imor.reduce(imor.DescriptorSystem(E, A, B, C), shifts=SHIFTS, moments=MOMENTS)
    else:
        peers.pymor_krylov(E, A, B, C, SHIFTS, MOMENTS)
    return time.perf_counter() - start


def measured(name, sides):
    """{states: median seconds}. A run of over ten seconds is not repeated."""
    times = {}
    for system in map(imor.models.power_grid, sides):
        rounds = [seconds(name, system)]
        rounds += [seconds(name, system) for _ in range(2 if rounds[0] < 10 else 0)]
        times[system.order] = statistics.median(rounds)
        print(f"{name:6} {system.order:8} states {times[system.order]:7.2f} s", flush=True)
    return times


def draw(curves, path):
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for name, times in curves.items():
        axes.loglog(list(times), list(times.values()), "o-", label=name)
    axes.set(xlabel="states", ylabel="seconds", title="Power grid, 16 ports, one real shift, 8 moments")
    axes.grid(True, alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw({name: measured(name, sides) for name, sides in SIDES.items()}, sys.argv[1])
