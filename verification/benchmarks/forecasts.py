"""Forecasts for a fleet."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds

_MILLION = """
import re, sys, symdeg
table = symdeg.load(sys.argv[1]).predict(sys.argv[2], horizon=2000)
# getrusage would give the peak of the parent process, if that was higher.
print(len(table), int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024)
"""
TIMES = np.arange(250.0, 2001, 250)


def fleet(analysis: sd.Analysis, model: sd.Process) -> Ratio:
    from surpyval.degradation import DegradationAnalysis

    laser, units = analysis.paths, model.simulate(TIMES, 10_000, rng=1)
    peer = DegradationAnalysis.fit(laser.time, laser.value, laser.unit, threshold=10, path="linear")
    levels = units.value.reshape(10_000, -1)[:100, 1:]
    theirs = seconds(lambda: [peer.predict_rul(TIMES, own, random_state=0) for own in levels], 2) / len(levels)
    ours = seconds(lambda: analysis.predict(units, horizon=2000), 2) / units.n_units
    return faster("A unit's remaining life, in a fleet of 10,000", "surpyval's `predict_rul`", ours, theirs, 5)


def million(analysis: sd.Analysis, model: sd.Process) -> Ratio:
    with tempfile.TemporaryDirectory() as folder:
        saved, file = Path(folder, "analysis.json"), Path(folder, "fleet.csv")
        analysis.save(saved)
        for k in range(20):
            frame = model.simulate(TIMES[1::2], 50_000, rng=k).to_frame()
            frame["unit"] += 50_000 * k
            frame.to_csv(file, mode="a", header=not k, index=False, float_format="%.4f")
        out = subprocess.run([sys.executable, "-c", _MILLION, saved, file], check=True, capture_output=True).stdout
    count, peak = map(float, out.split())
    return Ratio(
        f"A file of {count:,.0f} units",
        "the peak memory of the process",
        "under 1000 MB",
        f"{peak:.0f} MB",
        peak < 1000,
    )


def run() -> list[Ratio]:
    analysis, model = sd.analyze(sd.datasets.laser(), 10), sd.fit(sd.datasets.laser(), "ig-mixture").model
    return [fleet(analysis, model), million(analysis, model)]
