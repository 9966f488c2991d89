"""What every benchmark shares: one core, repeated timing and peak memory."""

import multiprocessing
import os
import platform
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import threadpoolctl


class Race(NamedTuple):
    """gridflex against another way. The memory is the process's peak once gridflex has finished."""

    our_seconds: float
    their_seconds: float
    peak_mb: float
    agreement: str


def use_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    threadpoolctl.threadpool_limits(1)


def in_own_process(function, *arguments, one_core=True):
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), use_one_core if one_core else None) as pool:
        return pool.submit(function, *arguments).result()


def median_seconds(work, repeats=3):
    """The median time of `work()`, and its last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def peak_memory_mb():
    # Linux hands ru_maxrss down to a new process, but not this figure.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return f"{names[0].split(': ')[1] if names else platform.processor()}, Python {platform.python_version()}"
