"""When a unit's curve reaches the threshold, given its readings.

The unit's posterior is integrated along parallel lines that cross the surface on which the curve is at the threshold.
Each line is cut where it crosses, so the result is smooth in the model's parameters, as a search needs it to be.
"""

import numpy as np
from scipy.special import logsumexp

from symdeg.data import Steps
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Settings
from symdeg.models.form import parameters
from symdeg.models.measurement import OFFSET
from symdeg.models.model import Model
from symdeg.numeric import Array, Index, cubature
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Quantity
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import t

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_REACH = 7.0  # posterior standard deviations
_FARTHEST = 300.0
_STEP = 0.01


class Lines:
    def __init__(self, form: Model, steps: Steps) -> None:
        group, likelihood = form.groups[0].merged(), form.likelihoods()[0].all_outer()
        self._group, self._size = (
            GroupLikelihood(likelihood, steps, Settings(varying=parameters(form))),
            len(likelihood.outer),
        )
        curve = group.path.curve().xreplace({t: group.clock})  # type: ignore[union-attr]
        curve = curve + (OFFSET if OFFSET in dict(likelihood.outer) else 0)
        self._curve, self._rate = compiled(curve).one, compiled(curve.diff(t)).one

    def log(self, quantity: Quantity, values: Point, times: Array, distances: Array) -> Array:
        """The "sf" or the "pdf" of each unit, at its own time."""
        group, size, units = self._group, self._size, times.size
        peaks = group.peaks(values)

        def excess(points: Array, owner: Index | slice = slice(None)) -> Array:
            levels = self._curve({**values, **group.placed(values, points).effects, "t": times[owner]})
            return np.nan_to_num(np.arcsinh(levels / distances[owner] - 1), nan=np.inf, posinf=np.inf, neginf=-np.inf)

        def log_joint(places: Array) -> Array:
            effects, log = group.placed(values, (origins + places[..., None] * way).reshape(-1, units, size))
            found = (log + group.given(values, effects)[0]).reshape(places.shape)
            return np.where(found < np.inf, found, -np.inf) + across.log_weights[:, None]

        moves = _STEP * np.eye(size)
        slopes = np.nan_to_num(excess(peaks.points(moves)) - excess(peaks.points(-moves)), posinf=1.0, neginf=-1.0).T
        turn = np.linalg.svd(slopes[:, None, :])[2]  # its first row lies along the slopes, and the others across
        turn[:, 0] *= np.where((turn[:, 0] * slopes).sum(axis=1) < 0, -1, 1)[:, None]
        axes = turn @ peaks.root.swapaxes(1, 2)
        across = cubature.hermite(size - 1, 7 if size < 3 else 5) if size > 1 else _ONE_LINE
        origins, way = peaks.centre + np.einsum("kj,uji->kui", across.nodes, axes[:, 1:]), axes[:, 0]
        owners, flat = np.tile(np.arange(units), len(origins)), origins.reshape(-1, size)

        def along(places: Array, index: Index | slice) -> Array:
            return excess(flat[index] + places[:, None] * way[owners[index]], owners[index])

        cuts = increasing_root(along, np.zeros(owners.size), 1.0, _FARTHEST).reshape(-1, units)
        crosses, cuts = np.isfinite(cuts), np.clip(np.nan_to_num(cuts, nan=_FARTHEST), -_FARTHEST, _FARTHEST)

        def side(sign: int) -> Array:
            """The mass beyond the cuts: out to where a normal density has fallen as far as it does in `_REACH`."""
            near = np.maximum(sign * cuts, -_REACH)
            half = (np.hypot(np.maximum(near, 0), _REACH) - near) / 2
            logs = log_joint(sign * (near + half * (1 + _NODES[:, None, None])))
            return logsumexp(logs + np.log(half * _WEIGHTS[:, None, None]), axis=(0, 1))

        working, failed = side(-1), side(1)
        if quantity == "sf":
            return -np.logaddexp(0, failed - working)
        at = [
            {**values, **group.placed(values, origins + (cuts + h)[..., None] * way).effects, "t": times}
            for h in (0, _STEP, -_STEP)
        ]
        speed = self._rate(at[0]) * 2 * _STEP / (self._curve(at[1]) - self._curve(at[2]))
        logs = np.where(crosses & (speed > 0), log_joint(cuts) + np.log(speed), -np.inf)
        return logsumexp(logs, axis=0) - np.logaddexp(working, failed)


_ONE_LINE = cubature.Rule(np.zeros((1, 0)), np.zeros(1), np.ones(1))
