"""Burn-in: the cheapest way to screen the weak units out of a batch."""

from typing import Any

from numpy.typing import ArrayLike

from symdeg.errors import ModelError
from symdeg.inference.result import Fit
from symdeg.models.process import Process, positive_integer, reading_times
from symdeg.planning.amounts import amount
from symdeg.planning.burnin.cutoff import CutoffPolicy
from symdeg.planning.burnin.cutoffs import CutoffsPolicy
from symdeg.planning.burnin.likelihood import LikelihoodPolicy, SequentialPolicy
from symdeg.planning.burnin.policy import Policy
from symdeg.planning.burnin.problem import Performance, Problem

__all__ = ["RULES", "Performance", "Policy", "burn_in"]

RULES = ("cutoff", "cutoffs", "likelihood", "sequential")


def burn_in(
    model: Process | Fit,
    inspections: ArrayLike,
    units: int = 1,
    rule: str = "cutoff",
    *,
    cost_false_reject: float,
    cost_false_accept: float,
    cost_per_time: float = 0,
    cost_per_reading: float = 0,
    time: float | None = None,
    cutoffs: Any = None,
    approximation: str | None = None,
    resolution: float | None = None,
) -> Policy:
    """Find the cheapest burn-in policy for a batch that holds weak units and normal ones.

    A unit is read at time 0, and at each inspection while it is on test.

    Parameters
    ----------
    model : Mixture or Fit
        A mixture of a weak and a normal group, in that order, or its fit.
    inspections : array_like
        The times at which units can be read.
    units : int, default 1
        The number of units in the batch.
    rule : {"cutoff", "cutoffs", "likelihood", "sequential"}, default "cutoff"
        The kind of policy: one limit on the degradation, several such limits, the best rule with a fixed burn-in time,
        or the best rule of all.
    cost_false_reject : float
        The cost of rejecting one normal unit.
    cost_false_accept : float
        The cost of accepting one weak unit.
    cost_per_time : float, default 0
        The cost of keeping one unit on test for one unit of time.
    cost_per_reading : float, default 0
        The cost of one reading of one unit.
    time : float, optional
        A fixed burn-in time, or the latest time for "sequential". By default the best is chosen.
    cutoffs : int or dict, optional
        For "cutoffs", how many to choose (2 by default), or `{time: degradation}` to price your own.
    approximation : str, optional
        For "cutoffs", one of Morita's approximate joint distributions by which to choose them: "independent",
        "bivariate", "normal", or "t1", "t2" and so on. The policy's cost is still exact.
    resolution : float, optional
        The resolution of the gauge, in units of degradation. A fit supplies it from its data.

    Returns
    -------
    Policy
        The policy, with its expected cost and its error rates.

    Examples
    --------
    >>> import symdeg as sd
    >>> fit = sd.fit(sd.datasets.laser(), "ig-mixture")
    >>> policy = sd.burn_in(fit, [1000, 2000, 3000], units=15, cost_false_reject=65, cost_false_accept=90)
    >>> policy.time  # time on test costs nothing here, so the longest burn-in is best
    3000.0
    """
    if not isinstance(rule, str) or rule not in RULES:
        raise ModelError(f"There is no rule {rule!r:.40}. Use one of {', '.join(RULES)}.")
    if rule != "cutoffs" and not (cutoffs is None and approximation is None):
        raise ModelError(f"cutoffs and approximation don't apply to the rule {rule!r}. Give rule='cutoffs'.")
    fit = model if isinstance(model, Fit) else None
    if resolution is None and fit is not None and (resolution := fit.readings.resolution) and fit.paths.transform:
        resolution /= float(fit.readings.value.min())  # a step of the gauge, on the scale of the logarithm
    try:
        times = reading_times(inspections, None if fit is None else fit.paths.time_unit)[1:].copy()
    except ModelError as error:
        raise ModelError(f"inspections: {error}") from None
    times.flags.writeable = False
    problem = Problem(
        model.model if isinstance(model, Fit) else model,
        fit,
        times,
        positive_integer(units, "units"),
        amount(cost_false_reject, "cost_false_reject"),
        amount(cost_false_accept, "cost_false_accept"),
        amount(cost_per_time, "cost_per_time", zero=True),
        amount(cost_per_reading, "cost_per_reading", zero=True),
        None if resolution is None else amount(resolution, "resolution"),
    )
    place = None if time is None else problem.place(time)
    problem.refuse_alike()
    if rule == "cutoffs":
        return CutoffsPolicy(problem, place, cutoffs, approximation)
    kinds = {"cutoff": CutoffPolicy, "likelihood": LikelihoodPolicy, "sequential": SequentialPolicy}
    return kinds[rule](problem, place)
