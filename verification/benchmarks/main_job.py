"""The command line as users meet it, in a new process each time. Nothing is kept between runs."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, within

# getrusage would give the peak memory of the parent process, if that was higher.
_COMMAND = """
import atexit, re, sys
atexit.register(lambda: print(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1], file=sys.stderr))
sys.argv[0] = "symdeg"
from symdeg.cli import main
main()
"""
_LIMITS = {10: (3, 500), 100: (15, 1000)}  # by size: times the laser's time, and megabytes


class Cost(NamedTuple):
    seconds: float
    errors: str


def cost(*arguments: object, repeats: int = 1) -> Cost:
    """The least CPU time of Python with these arguments, and what it wrote to standard error."""
    found = []
    for _ in range(repeats):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        found.append(Cost(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stderr))
    return min(found)


def larger(model: sd.Process, size: int, units: bool, laser: float) -> Ratio:
    """Simulated lasers over the same 4000 hours, read by the same gauge. So close readings have flat increments."""
    times = np.linspace(0, 4000, 1 + 16 * (1 if units else size))[1:]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "lasers.csv")
        model.simulate(times, 15 * (size if units else 1), rng=1).to_frame().round(2).to_csv(file, index=False)
        seconds, errors = cost("-c", _COMMAND, "analyze", file, "--threshold", 10)
    (most, limit), peak = _LIMITS[size], int(errors.split()[-1]) / 1024
    job = f"`symdeg analyze` on {size} times the {'units' if units else 'readings a unit'}"
    ratio = within(job, "the same on the laser data", seconds, laser, most)
    return ratio._replace(
        target=f"{ratio.target}, under {limit} MB",
        found=f"{ratio.found}, {peak:.0f} MB",
        met=ratio.met and peak < limit,
    )


def run() -> list[Ratio]:
    shown, sympy = cost("-m", "symdeg", "--help", repeats=3), cost("-c", "import sympy", repeats=3)
    laser = cost("-m", "symdeg", "analyze", "laser", "--threshold", 10, repeats=3).seconds
    peer = cost("-c", "import surpyval.degradation", repeats=3).seconds
    model = sd.fit(sd.datasets.laser(), "gamma-random").model
    return [
        within("`symdeg --help`", "importing SymPy", shown.seconds, sympy.seconds, 1),
        within(
            "`symdeg analyze laser`, with the pool and the backtest", "importing surpyval.degradation", laser, peer, 3
        ),
        *(larger(model, size, units, laser) for size in _LIMITS for units in (False, True)),
    ]
