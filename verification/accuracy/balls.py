"""Special functions in Arb's ball arithmetic, which proves the digits that it gives. Nothing here uses symdeg."""

from collections.abc import Callable, Sequence
from functools import cache

from flint import arb, ctx

DIGITS = 64  # binary digits that a reference must have
Pair = tuple[arb, arb]


class NoReference(ArithmeticError):
    """The reference would take too long here."""


def certified(formula: Callable[..., Sequence[arb]], *arguments: float) -> Sequence[arb]:
    """The formula's balls, at whatever precision makes them narrow."""
    for bits in (256, 768, 2304):
        with ctx.workprec(bits):
            balls = formula(*map(arb, arguments))
        if all(ball.rel_accuracy_bits() >= DIGITS for ball in balls):
            return balls
    raise NoReference(arguments)


def log_error(log: float, reference: arb) -> float:
    """The relative error of a value given by its logarithm; outside 1e±300, that of the logarithm."""
    with ctx.workprec(256):
        right = reference.log()
        error, size = abs(float(arb(log) - right)), abs(float(right))
    return float("inf") if error != error else error / size if size > 691 else error


def slope(function: Callable[[arb], arb], at: arb) -> arb:
    """A central difference. Its truncation, about 2**-128 times a squared condition number, is not in the ball."""
    step = at * arb(2) ** -64
    return (function(at + step) - function(at - step)) / (2 * step)


def gamma_tails(a: arb, x: arb) -> Pair:
    """P(a, x) and Q(a, x). Arb's own functions are slow at large shapes, so Poisson terms are summed in balls."""
    if x < a or x < ctx.prec:
        first = (a * x.log() - x - (a + 1).lgamma()).exp()  # DLMF 8.7.1
        lower = first * _falling_sum(lambda k: x / (a + k))
        return lower, 1 - lower
    # DLMF 8.11.2. Once its terms alternate, the remainder is below the first that is left out.
    upper = ((a - 1) * x.log() - x - a.lgamma()).exp() * _falling_sum(lambda k: (a - k) / x)
    return 1 - upper, upper


def _falling_sum(ratio: Callable[[int], arb]) -> arb:
    """1 + r(1) + r(1) r(2) + ..., for ratios that fall."""
    term, total = arb(1), arb(0)
    for first in range(1, 200_000, 16):
        for k in range(first, first + 16):
            total += term
            term *= ratio(k)
        rest = abs(term) / (1 - ratio(k).max(0))
        if ratio(k) < 1 and rest < total * arb(2) ** -ctx.prec:
            return total + rest.union(-rest)
    raise NoReference


def beta_tails(a: arb, b: arb, z: arb) -> Pair:
    """The beta-prime law's tails at z, by DLMF 8.17.8."""
    if z > 1:
        return beta_tails(b, a, 1 / z)[::-1]

    def series(a: arb, b: arb, z: arb) -> arb:
        front = (a * z.log() - (a + b) * z.log1p() + (a + b).lgamma() - (a + 1).lgamma() - b.lgamma()).exp()
        return front * (z / (1 + z)).hypgeom_2f1(a + b, 1, a + 1)

    if b * z > a + 20 * a.sqrt() + 50:
        upper = series(b, a, 1 / z)
        if upper.rel_accuracy_bits() > ctx.prec / 2:
            return 1 - upper, upper
    lower = series(a, b, z)
    return lower, 1 - lower


def normal(z: arb) -> arb:
    if z < -100:  # Arb's erfc only bounds so small a value; DLMF 13.6.8
        return (z * z / 2).hypgeom_u(0.5, 0.5) * (-z * z / 2).exp() / (2 * arb.pi().sqrt())
    return 1 - normal(-z) if z > 100 else (-z / arb(2).sqrt()).erfc() / 2


def mills(z: arb) -> arb:
    return normal(-z) * (z * z / 2).exp() * (2 * arb.pi()).sqrt()


def reflected_tails(a: arb, d: arb) -> Pair:
    """Φ(-a) and Φ(a), with the reflection principle's term taken from the first and added to the second."""
    reflected = (a * d + d * d / 2).exp() * normal(-a - d)
    return normal(-a) - reflected, normal(a) + reflected


@cache
def _gauss() -> list[Pair]:
    with ctx.workprec(256):
        return [arb.legendre_p_root(16, k, weight=True) for k in range(16)]


def integrals(functions: Callable[[arb], Sequence[arb]], cuts: Sequence[arb]) -> list[arb]:
    """Of positive functions, by Gauss panels that are halved until 20 digits stay put: an estimate, not a proof."""

    def panel(left: arb, right: arb) -> list[arb]:
        half = (right - left) / 2
        rows = [[half * weight * v for v in functions(left + half * (1 + node))] for node, weight in _gauss()]
        return [sum(column) for column in zip(*rows, strict=True)]

    pending = [(cuts[k], cuts[k + 1], panel(cuts[k], cuts[k + 1])) for k in range(len(cuts) - 1)]
    totals = [sum(column) for column in zip(*(values for *_, values in pending), strict=True)]
    for _ in range(400):
        if not pending:
            return totals
        left, right, whole = pending.pop()
        middle = (left + right) / 2
        first, second = panel(left, middle), panel(middle, right)
        changes = [a + b - c for a, b, c in zip(first, second, whole, strict=True)]
        totals = [total + change for total, change in zip(totals, changes, strict=True)]
        if not all(abs(change) < 1e-20 * total for total, change in zip(totals, changes, strict=True)):
            pending += [(left, middle, first), (middle, right, second)]
    raise NoReference(cuts)
