"""The default interval for B10 of every named model on the laser data."""

import signal
import warnings
from contextlib import suppress

import symdeg as sd
from symdeg.inference.catalog import MODELS
from verification.benchmarks.measure import Ratio, seconds, within

LONGEST, TARGET = 20.0, 2  # CPU seconds after which an interval is given up, and the ratio to meet
AGAINST = "surpyval's Bayesian fit and bounds"


class _TooLong(BaseException):
    pass


def _give_up(*_: object) -> None:
    raise _TooLong


def _interval(fit: sd.Fit) -> float:
    life, before = fit.lifetime(10), signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, LONGEST)
    try:
        return seconds(lambda: life.conf_int("ppf", 0.1), 1, warm=False)
    except _TooLong:
        return LONGEST
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def run() -> list[Ratio]:
    from surpyval.degradation import GammaProcess

    laser, fits, times = sd.datasets.laser(), {}, {}

    def bayesian() -> None:
        GammaProcess.fit_bayes(laser.time, laser.value, laser.unit, threshold=10).quantile_cri(0.1, alpha_ci=0.1)

    def slowest(kind: str, names: list[str]) -> Ratio:
        """A first run derives formulas, so whichever model is slowest is timed again until it stays so."""
        while (name := max(names, key=times.__getitem__)) not in again and times[name] < LONGEST:
            again.add(name)
            times[name] = min(times[name], _interval(fits[name]))
        found = within(f"The slowest default laser interval {kind} ({name})", AGAINST, times[name], theirs, TARGET)
        return found._replace(found=f"over {found.found}") if times[name] >= LONGEST else found

    again: set[str] = set()
    with warnings.catch_warnings(action="ignore", category=sd.SymdegWarning):
        for name in (name for name in MODELS if not name.startswith("mean-")):  # those are for destructive tests
            fits[name] = sd.fit(laser, name)
            with suppress(sd.NotAvailableError):  # a simulated lifetime has no interval
                times[name] = _interval(fits[name])
        theirs = seconds(bayesian, 2)
        return [
            slowest("of any named model", list(times)),
            slowest("of a model whose fit doesn't warn", [name for name in times if not fits[name].warnings]),
        ]
