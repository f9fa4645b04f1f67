"""The table in docs/models.md of what exists. `python -m verification.combinations` rewrites it from the code."""

import re
from collections.abc import Callable
from pathlib import Path

import symdeg as sd
from symdeg.inference.catalog import MODELS, named
from symdeg.models.form import parameters
from verification.pages import table

PAGE = Path(__file__).parent.parent / "docs" / "models.md"
_TABLE = re.compile(r"(?<=<!-- python -m verification.combinations -->\n\n).*?(?=\n\n)", re.DOTALL)


def _exists(build: Callable[[], sd.Process]) -> str:
    try:
        build().form.likelihoods()
    except sd.SymdegError:
        return "no"
    return "yes"


def _likelihood(name: str) -> str:
    if name not in MODELS:
        return "–"
    own = named(name).form.likelihoods()[0]
    found = "filter" if own.observation.error else "Kalman filter" if own.observation.covariance else "formula"
    return f"{found}, quadrature" if own.latent else found


def _row(name: str) -> list[str]:
    model = named(name)
    exact, noisy = (name, f"{name}-noise") if model.form.measurement.is_exact else ("", name)
    return [
        f"`{name}`",
        ", ".join(symbol.name for symbol in parameters(model.form)),
        _likelihood(exact),
        _likelihood(noisy),
        _exists(lambda: sd.Accelerated(named(f"{name}+power"), "power", reference=1)),
        _exists(lambda: named(f"{name}+power-scale")),
        _exists(lambda: named(f"{noisy}+random-start")),
    ]


def current_page() -> str:
    header = ["Name", "Parameters", "Read exactly", "With error", "Stress and `+power`", "Level scale", "Random start"]
    rows = [_row(name) for name in MODELS if not name.endswith("-noise") and not name.startswith(("curve-", "mean-"))]
    page, count = _TABLE.subn(lambda _: table(header, rows), PAGE.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{PAGE.name} has lost the comment that marks its table.")
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
