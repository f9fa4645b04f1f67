"""What a Bayesian fit keeps: its priors, its draws, and how well the chains mixed. None of it needs the sampler."""

import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symdeg.digits import with_error
from symdeg.errors import NotAvailableError
from symdeg.models.distribution import Law
from symdeg.numeric import Array

if TYPE_CHECKING:
    import pandas as pd


def optional(name: str) -> ModuleType:
    """A module of the extra `bayes`."""
    if sys.modules.get(name):  # the warning filters, which all threads share, are then left alone
        return import_module(name)
    try:
        with warnings.catch_warnings():  # ArviZ announces its next version when it is imported
            warnings.simplefilter("ignore", FutureWarning)
            return import_module(name)
    except ImportError as reason:
        raise NotAvailableError(
            f"This needs the sampler nutpie and ArviZ, and {reason.name or name} can't be imported. Install both with "
            "`pip install nutpie`, or install symdeg with its extra, as in `pip install '.[bayes]'`."
        ) from None


class Prior(NamedTuple):
    law: Law
    default: bool
    remark: str = ""
    """Where the distribution is cut off, or on which clock it holds."""

    def __str__(self) -> str:
        return ", ".join(filter(None, [repr(self.law), "by default" if self.default else "", self.remark]))


class Mixing(NamedTuple):
    """The rank-normalised R-hat and effective sample sizes of Vehtari and others (2021)."""

    r_hat: float
    ess_bulk: float
    ess_tail: float


class Posterior(NamedTuple):
    draws: Mapping[str, Array]
    """For each parameter, a row for each chain."""
    diverging: np.ndarray
    priors: Mapping[str, Prior]
    mixing: Mapping[str, Mixing]

    def sets(self, most: int | None = None) -> dict[str, Array]:
        """The draws of all chains together, evenly thinned to at most that many."""
        size = self.diverging.size
        rows = np.linspace(0, size, min(most or size, size), endpoint=False).astype(int)
        return {name: table.ravel()[rows] for name, table in self.draws.items()}

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        index = pd.MultiIndex.from_product(map(range, self.diverging.shape), names=["chain", "draw"])
        return pd.DataFrame(self.sets(), index=index)

    def summary(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [
            {"median": np.median(own), "mean": own.mean(), "sd": own.std(ddof=1), **self.mixing[name]._asdict()}
            | {"prior": str(self.priors[name])}
            for name, own in self.draws.items()
        ]
        return pd.DataFrame(rows, index=pd.Index(list(self.draws), name="parameter"))

    def to_arviz(self) -> Any:
        arviz = optional("arviz")
        groups = {
            "posterior": {name: table.copy() for name, table in self.draws.items()},
            "sample_stats": {"diverging": self.diverging.copy()},
        }
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def sampling(self) -> str:
        chains, draws = self.diverging.shape
        return f"{chains} chains of {draws} draws by the No-U-Turn sampler, of which {self.diverging.sum()} diverged"

    def lines(self) -> list[str]:
        """As a fit prints them."""
        width, lines = max(map(len, self.draws)), []
        for name, table in self.draws.items():
            (median, sd), own = with_error(float(np.median(table)), table.std(ddof=1)), self.mixing[name]
            lines.append(
                f"{name:<{width}}  median {median:<10} sd {sd:<9} R-hat {own.r_hat:.3f}  "
                f"effective sample size {min(own.ess_bulk, own.ess_tail):.0f}"
            )
        return [*lines, self.sampling(), *(f"Prior of {name}: {own}" for name, own in self.priors.items())]
