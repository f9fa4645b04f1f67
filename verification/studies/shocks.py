"""The shock model of Nicholson (2019): exact draws, the grid schemes, and the tools of section 3."""

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, SAMPLES, REPLICATIONS = 2019, 1_000_000, 1000
EXAMPLE = {"hazard": "5*t**2", "intensity": "2 + sin(t + h)", "jump": 3, "decay": 2}


def _shown(value: float, error: float) -> str:
    return f"{value:.5f} ({error:.5f})"


def _closed(rng: np.random.Generator) -> str:
    model = sd.ShockModel(hazard="0.5*t", intensity=2, jump=0.3, decay=2)
    closed, drawn = model.lifetime("closed"), model.lifetime("simulation", samples=SAMPLES, rng=rng)
    rows = [
        [f"{t:g}", f"{closed.sf(t):.12f}", _shown(drawn.sf(t), drawn.sf(t) * drawn.error(t, "sf"))] for t in (0.5, 1, 2)
    ]
    return table(["Time", "Derived survival", "Exact draws"], rows)


def _schemes(rng: np.random.Generator) -> str:
    rows, model = [], sd.ShockModel(**EXAMPLE)
    grids = [(name, *size) for name in ("bernoulli", "interarrival") for size in ((0.01, 200_000), (0.001, 50_000))]
    for name, step, samples in [("simulation", None, SAMPLES), *grids]:
        life, p = model.lifetime(name, step=step, samples=samples, rng=rng), [0.1, 0.5, 0.9]
        mean = _shown(life.mean(), life.mean() * life.error(quantity="mean"))
        quantiles = map(_shown, life.ppf(p), life.ppf(p) * life.error(p, "ppf")) if step is None else [""] * 3
        rows.append([name, f"{step or 'none'}", f"{samples:,}", mean, *quantiles])
    return table(["Method", "Step", "Draws", "Mean", "10%", "50%", "90%"], rows)


def _weibull() -> str:
    rows = []
    for criterion in ("distance", "ml"):
        found = sd.ShockModel(**EXAMPLE).weibull_approximation(criterion, samples=SAMPLES, rng=SEED)
        rows.append([criterion, f"{found.shape:.3f}", f"{found.scale:.4f}", _shown(found.distance, found.error)])
    return table(["Criterion", "Shape", "Scale", "Distance"], rows)


def _covers(lives: np.ndarray, method: str, truth: float) -> bool:
    if method == "normal" and not lives.min() <= 1.5 < lives.max():
        return False
    row = sd.empirical_cumulative_hazard(lives, 1.5, method=method).iloc[0]
    return row.low <= truth <= row.high


def _inference(rng: np.random.Generator) -> str:
    """The truth is the closed survival, and the data are drawn by thinning."""
    rows = []
    for intensity, units in ((0, 10), (0, 100), (2, 10), (2, 100)):
        model = sd.ShockModel(hazard="0.5*t", intensity=intensity, jump=0.3, decay=2)
        samples = model.lifetime("simulation", samples=2, rng=rng).rvs((REPLICATIONS, units), rng=rng)
        truth = float(model.lifetime().cumulative_hazard(1.5))
        shares = [np.mean([model.environment_test(lives).pvalue < 0.05 for lives in samples])]
        shares += [np.mean([_covers(lives, method, truth) for lives in samples]) for method in ("exact", "normal")]
        rows.append(
            [str(intensity), str(units), *(f"{p:.3f} ({(p * (1 - p) / REPLICATIONS) ** 0.5:.3f})" for p in shares)]
        )
    return table(["Intensity", "Units", "Rejected at 5%", "Exact limits cover", "Normal limits cover"], rows)


def run(workers: int) -> str:
    rng = np.random.default_rng(SEED)
    parts = [
        "# Shocks",
        f"Written by `python -m verification studies shocks`, with seed {SEED}. Monte Carlo standard errors are in "
        "brackets. Nicholson (2019) prints no numerical results to set beside these.",
        "## The closed survival",
        f"Hazard 0.5 t, intensity 2, jump 0.3 and decay 2, with {SAMPLES:,} draws by thinning.",
        _closed(rng),
        "## The example of section 3.2",
        "Hazard 5 t², intensity 2 + sin(t + h), jump 3 and decay 2. The grid schemes round times up to their step.",
        _schemes(rng),
        f'The thesis calls the Weibull approximation "very accurate". Its distance from {SAMPLES:,} exact draws:',
        _weibull(),
        "## The environment test and the empirical cumulative hazard",
        f"Hazard 0.5 t, jump 0.3 and decay 2, with {REPLICATIONS:,} samples a row. At intensity 0 the share "
        "rejected is the test's level, and at 2 its power. The 90% limits are for the cumulative hazard at t = 1.5, "
        "whose true value comes from the closed survival. "
        "Normal limits count as a miss when no unit or every unit has failed by then.",
        _inference(rng),
    ]
    return "\n\n".join(parts)
