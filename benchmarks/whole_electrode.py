"""All of the NREL cathode on three grids, and what the finest projects for a billion unknowns."""

import math

import numpy as np

from benchmarks.cells import Timed, nrel_half_cell, timed_run
from benchmarks.driver_messages import count
from benchmarks.newton_step import measure
from benchmarks.scaling import HEADER, row
from ionweave.coupling.mpi_network import LONGEST_NAP_SECONDS
from ionweave.coupling.tree import RADIX

UNKNOWNS = 1e9
LATENCY_SECONDS, BYTES_PER_SECOND = 5e-6, 0.3e9
"""Assumed, per message and per core: 32 cores behind a link of 10 GB/s."""
GROWTH_PER_DECADE = 1.25
"""Assumed for Krylov iterations; above what `scaling` measures."""
EXCHANGES, NEIGHBOURS = 80, 26
"""Halo exchanges per Krylov iteration: four on each of ten levels, for two blocks."""
FINE_EXCHANGES = 16
"""Their bytes, as so many exchanges on the finest level."""
DRIVER_SECONDS = 2e-5
"""Assumed for each message that the driver's rank handles, in Python."""
BYTES_PER_RANK = 230e6


def seconds_per_sweep(ranks: int, at_16: float, at_64: float) -> float:
    """From the driver's messages per sweep on 16 and on 64 ranks, one level of the tree apart."""
    levels, per_level = math.ceil(math.log(ranks, RADIX)), at_64 - at_16
    messages = at_64 + per_level * (levels - math.log(64, RADIX))
    # Each pass up or down the tree may find the next rank asleep on every level.
    passes = per_level / (RADIX - 1)
    return messages * DRIVER_SECONDS + passes * levels * LONGEST_NAP_SECONDS


def project(run: Timed) -> None:
    summary, sample = run.results.summary, measure("electrolyte", 152, "auto", 8)
    sweeps = summary["steps"] * summary["sweeps_mean"]
    growth = GROWTH_PER_DECADE ** math.log10(UNKNOWNS / run.unknowns)
    iterations = growth * run.count("krylov_iterations")
    work = sum(m["seconds"] * m["ranks"] for m in run.participants.values()) / run.unknowns
    traces = sum(m["bytes_sent"] for m in run.participants.values()) / run.unknowns
    held = (run.peak_bytes - BYTES_PER_RANK * 4) / run.unknowns
    print(f"per unknown: {1e6 * work:.0f} core-µs, {traces:.0f} B of traces, {held:.0f} B held")
    print(f"{sweeps:.0f} sweeps, {run.count('krylov_iterations'):.0f} Krylov iterations")
    print(f"a halo of {sample['halo_bytes']:,} B around {sample['unknowns'] // 8:,} unknowns")
    messages = count(16)[0], count(64)[0]
    print("the driver's messages per sweep: {:.0f} on 16 ranks, {:.0f} on 64".format(*messages))
    print(f"Projected\n{'cores':>7}{'compute s':>11}{'halos s':>9}{'coupling s':>12}{'GB':>7}")
    for cores in (512, 2048, 8192, 32768):
        each = UNKNOWNS / cores
        halo = sample["halo_bytes"] * (each / (sample["unknowns"] / 8)) ** (2 / 3)
        # An eighth of a box has three cut faces, and a part inside it has six.
        exchange = FINE_EXCHANGES * 2 * halo / BYTES_PER_SECOND
        exchange += (EXCHANGES * NEIGHBOURS + 3 * math.log2(cores)) * LATENCY_SECONDS
        coupling = each * traces / BYTES_PER_SECOND
        coupling += sweeps * seconds_per_sweep(2 * cores, *messages)
        memory = UNKNOWNS * held + 2 * cores * BYTES_PER_RANK
        print(
            f"{cores:7}{growth * work * each:11.0f}{iterations * exchange:9.0f}"
            f"{coupling:12.0f}{memory / 1e9:7.0f}"
        )


def main() -> None:
    print(HEADER)
    runs = {}
    for factor in (1, 2, 4):
        runs[factor] = timed_run(nrel_half_cell(None, coarsen=factor), "output.report=true")
        print(row(runs[factor], 2), runs[factor].results.summary["reason"], flush=True)
    run = runs.pop(1)
    times, volts = run.results["Time [s]"], run.results["Voltage [V]"]
    for factor, coarse in runs.items():
        own = coarse.results["Time [s]"], coarse.results["Voltage [V]"]
        even = np.linspace(0, 0.95 * min(times[-1], own[0][-1]), 1000)
        gap = np.interp(even, *own) - np.interp(even, times, volts)
        capacity = own[0][-1] / times[-1] - 1
        rms = 1e3 * np.sqrt(np.mean(gap**2))
        print(f"coarsen {factor}: {capacity:+.2%} in capacity, {rms:.1f} mV RMS")
    project(run)


if __name__ == "__main__":
    main()
