"""The distribution of the life as a table of polynomials. It gives the scale of time, and prices a fixed age."""

from collections.abc import Sequence

import numpy as np

from symdeg.errors import held_warnings
from symdeg.numeric import Array
from symdeg.passage.lifetime import Lifetime
from symdeg.planning.maintenance import panels

_ORDER, _ROUNDS, _MOST_PANELS = 12, 16, 300


class Lives:
    """Of units that have each of the lifetimes with the chance in `weights`."""

    size = np.inf

    def __init__(self, lifetimes: Sequence[Lifetime], weights: Sequence[float]) -> None:
        self._lifetimes, self._weights = lifetimes, weights
        self.simulated = any(life.method == "simulation" for life in lifetimes)
        pairs = [(weight, life.route) for weight, life in zip(weights, lifetimes, strict=True)]
        tolerance = max([1e-10, *(route.tolerance for _, route in pairs if route.samples == np.inf)])
        self._sampling = float(np.sqrt(sum(weight**2 / route.samples for weight, route in pairs)))
        edges = lifetimes[0].guess * 2.0 ** np.arange(-24, 13)
        shares = self._cdf(edges)
        last = int(np.argmax(shares > 1 - 1e-14)) or edges.size
        edges = np.append(0.0, edges[max(int(np.argmax(shares > 1e-16)) - 1, 0) : last + 1])
        low, high, done = edges[:-1], edges[1:], list[tuple[Array, Array, Array]]()
        for left in reversed(range(_ROUNDS)):
            values = self._cdf(low[:, None] + (high - low)[:, None] * panels.gauss(np.array([0.0, 1.0]), _ORDER)[0])
            split = (panels.roughness(values) > tolerance + self._sampling / 20) | (
                self._cdf(high) - self._cdf(low) > 0.1
            )
            split &= left > 0 and 2 * split.sum() + sum(part[0].size for part in done) < _MOST_PANELS
            done.append((low[~split], high[~split], values[~split]))
            if not split.any():
                break
            middle = (low + high)[split] / 2
            low, high = np.append(low[split], middle), np.append(middle, high[split])
        low, high, values = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(low)
        self.edges, self._values = np.append(0.0, high[order]), values[order]
        self._doubts = panels.roughness(self._values) + tolerance * np.minimum(values, 1 - values)[order].max(axis=1)

    def _cdf(self, times: Array) -> Array:
        with held_warnings():  # far tails may lack digits that a cost doesn't need
            return np.sum([c * life.cdf(times) for c, life in zip(self._weights, self._lifetimes, strict=True)], axis=0)

    def cdf(self, times: Array) -> Array:
        panel, weights = panels.interpolation(self.edges, _ORDER, times)
        return np.clip((self._values[panel] * weights).sum(axis=-1), 0, 1)

    def quantile(self, share: float) -> float:
        """Roughly. It is infinite if so many never fail."""
        times, shares = panels.gauss(self.edges, _ORDER)[0], np.maximum.accumulate(self._values.ravel())
        return float(np.interp(share, shares, times, right=np.inf))

    def survival(self, time: float) -> float:
        return 1 - float(self.cdf(np.array([time]))[0])

    def sums(self, interval: float, limits: Array, rates: Array) -> Array:
        """Those of `Terms.periodic` for a cycle of one step."""
        edges = np.append(self.edges, np.arange(2, 42, 2) / rates[0] if rates[0] else [])
        times, weights = panels.gauss(np.unique(np.append(edges[edges < interval], interval)), _ORDER)
        shares = self.cdf(np.append(times, interval))
        down = np.exp(-np.outer(rates, times)) @ (weights * shares[:-1])
        return np.stack([0 * down, shares[-1] + 0 * down, down], axis=1)[..., None]

    def doubts(self, interval: float) -> Array:
        """The errors of those sums."""
        ends = np.minimum(self.edges, interval)
        widths, shares = np.diff(ends), self.cdf(ends[1:])
        doubts = self._doubts + self._sampling * np.sqrt(shares * (1 - shares))
        return np.array([0.0, doubts[np.flatnonzero(widths)[-1]], widths @ doubts])[:, None]
