"""The check of a price, a budget or a length of time."""

import math

from symdeg.errors import ModelError
from symdeg.models.form import is_number


def amount(given: object, name: str, *, zero: bool = False) -> float:
    if not (is_number(given) and 0 <= given < math.inf and (zero or given > 0)):
        fault = "negative" if is_number(given) and given < 0 else "not usable"
        raise ModelError(
            f"{name} is {given!r:.40}, which is {fault}. Give a finite number {'of 0 or more' if zero else 'above 0'}."
        )
    return float(given)


def checked_costs(**given: object) -> dict[str, float]:
    """Costs by the names of their arguments. Each may be 0."""
    return {name: amount(cost, name, zero=True) for name, cost in given.items()}
