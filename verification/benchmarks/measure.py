"""Timing and memory, for ratios within one run."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple


class Ratio(NamedTuple):
    job: str
    method: str
    """What was timed against what."""
    target: str
    found: str
    met: bool


def seconds(job: Callable[[], Any], repeats: int = 5, warm: bool = True) -> float:
    """The least CPU time of several runs, after one that derives and lambdifies."""
    if warm:
        job()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def megabytes(job: Callable[[], Any]) -> float:
    """The peak of what the job allocates through Python and NumPy."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _shown(duration: float) -> str:
    size, unit = next(((s, u) for s, u in ((1.0, "s"), (1e-3, "ms")) if duration >= s), (1e-6, "µs"))
    return f"{duration / size:.3g} {unit}"


def faster(job: str, method: str, ours: float, theirs: float, target: float) -> Ratio:
    found = f"{theirs / ours:,.1f}× faster ({_shown(ours)} against {_shown(theirs)})"
    return Ratio(job, method, f"{target:g}× faster" if target > 1 else "no slower", found, theirs / ours >= target)


def within(job: str, method: str, ours: float, theirs: float, target: float) -> Ratio:
    found = f"{ours / theirs:.2f}× ({_shown(ours)} against {_shown(theirs)})"
    return Ratio(job, method, f"at most {target:g}×", found, ours / theirs <= target)


def growth(job: str, small: Callable[[], Any], large: Callable[[], Any], limit: float | None = None) -> Ratio:
    """Time and memory at ten times the size. Linear is taken as at most 15×, which leaves room for cache effects."""
    times = seconds(small, 3), seconds(large, 2, warm=False)
    memory = megabytes(small), megabytes(large)
    factors = times[1] / times[0], memory[1] / memory[0]
    found = f"time {factors[0]:.1f}× (to {_shown(times[1])}), memory {factors[1]:.1f}× (to {memory[1]:.0f} MB)"
    met = max(factors) <= 15 and (limit is None or memory[1] < limit)
    return Ratio(
        job, "the same job at a tenth of the size", "linear" + (f", under {limit:g} MB" if limit else ""), found, met
    )
