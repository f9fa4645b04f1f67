"""Run nutpie's No-U-Turn sampler on a density that is about standard normal."""

import ctypes
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from symdeg.errors import NotAvailableError
from symdeg.inference.posterior import optional
from symdeg.numeric import Array
from symdeg.numeric.newton import Function
from symdeg.progress import Stage


class Settings(NamedTuple):
    chains: int
    draws: int
    warmup: int
    acceptances: tuple[float, ...]
    """Targets for the rate of acceptance. If a chain diverges, all start again with the next, and so shorter steps."""


class Chains(NamedTuple):
    """The arrays have a row for each chain, and a column for each draw after the warm-up."""

    places: Array
    diverging: np.ndarray
    target_accept: float


class _Chain:
    """What the sampler calls from its own thread."""

    def __init__(self, density: Function, size: int, length: int) -> None:
        self._density, self._length, self._nowhere = density, length, (-np.inf, np.zeros(size))
        self.places: list[Array] = []
        self.error: BaseException | None = None
        self._held: tuple[int, int] | None = None

    def log_density(self, place: Array) -> tuple[float, Array]:
        if self.error is None:
            try:
                return self._density(place)
            except Exception as error:  # it is raised again in the caller's thread, as what it is
                self.error = error
        return self._nowhere

    def record(self, place: Array) -> dict[str, Array]:
        # CPython builds a thread's state anew for each call from a foreign thread, which takes several times as long
        # as a cheap density. One more hold on that state, from the first draw to the last, keeps it.
        if not self.places:
            self._held = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        self.places.append(place.copy())
        done = len(self.places) == self._length or self.error is not None
        if done and self._held is not None and self._held[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._held[1])
            self._held = None
        return {}


def sample(density: Function, size: int, settings: Settings, rng: np.random.Generator, progress: Stage) -> Chains:
    """The chains run one after another, since a likelihood keeps state from call to call."""
    length, began, places, diverging = settings.warmup + settings.draws, time.monotonic(), [], []
    for number in range(settings.chains):
        chain = _Chain(density, size, length)

        def report(number: int = number, chain: _Chain = chain) -> None:
            share = (number + len(chain.places) / length) / settings.chains
            left = f", about {(time.monotonic() - began) * (1 / share - 1):.0f} s left" if share > 0.01 else ""
            progress(f"Sampling chain {number + 1} of {settings.chains}: {share:.0%} done{left}")

        report()
        diverging.append(_run(chain, _start(density, size, rng), settings, int(rng.integers(1, 2**63)), report))
        if diverging[-1].any() and len(settings.acceptances) > 1:
            return sample(density, size, settings._replace(acceptances=settings.acceptances[1:]), rng, progress)
        places.append(chain.places[-settings.draws :])
    return Chains(np.array(places), np.array(diverging), settings.acceptances[0])


def _start(density: Function, size: int, rng: np.random.Generator) -> Array:
    """Wider than the posterior, so that R-hat can show chains that don't meet."""
    place, top = rng.uniform(-2.5, 2.5, size), density(np.zeros(size))[0]
    for _ in range(30):
        value, gradient = density(place)
        if value > top - 20 * size and np.isfinite(gradient).all():
            break
        place = place / 2
    return place


def _run(chain: _Chain, start: Array, settings: Settings, seed: int, report: Callable[[], None]) -> np.ndarray:
    """Which draws after the warm-up diverged."""
    nutpie, pyfunc = optional("nutpie"), optional("nutpie.compiled_pyfunc")
    model = pyfunc.from_pyfunc(
        start.size,
        lambda: chain.log_density,
        lambda *_: chain.record,
        [],
        [],
        [],
        make_initial_point_fn=lambda _: start,
    )
    running = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.warmup,
        target_accept=settings.acceptances[0],
        maxdepth=8,
        seed=seed,
        chains=1,
        cores=1,
        progress_bar=False,
        blocking=False,  # else it would swallow Ctrl-C, and return the draws so far
        return_raw_trace=True,
    )
    trace: Any = None
    try:
        while trace is None and chain.error is None:
            try:
                trace = running.wait(timeout=0.2)
            except TimeoutError:
                report()
    except RuntimeError as reason:
        chain.error = chain.error or NotAvailableError(
            f"The sampler stopped: {str(reason).splitlines()[0]:.200}. Give narrower priors, or fit a simpler model."
        )
    except BaseException as reason:
        chain.error = reason
    if chain.error is not None:
        with suppress(RuntimeError, ValueError):  # it may have stopped already
            running.cancel()
        raise chain.error
    (statistics,) = trace.get_arrow_trace()[1]
    return np.array(statistics.column("diverging").to_numpy()[-settings.draws :], dtype=bool)
