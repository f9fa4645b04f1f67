"""Models, laws and parameters from text, as they print. The text is parsed, and never run."""

import re
from collections.abc import Callable
from typing import Any

from symdeg.errors import ModelError, SymdegError
from symdeg.models import laws
from symdeg.models.accelerated import Accelerated
from symdeg.models.distribution import Law
from symdeg.models.families.compound_poisson import CompoundPoissonProcess
from symdeg.models.families.gamma import GammaProcess
from symdeg.models.families.generalized_inverse_gaussian import GeneralizedInverseGaussianProcess
from symdeg.models.families.geometric import GeometricBrownianProcess
from symdeg.models.families.inverse_gaussian import InverseGaussianProcess
from symdeg.models.families.stable import StableProcess, TemperedStableProcess
from symdeg.models.families.tweedie import TweedieProcess
from symdeg.models.families.wiener import WienerProcess
from symdeg.models.levy import LevyProcess
from symdeg.models.mixture import Mixture
from symdeg.models.path_model import PathModel
from symdeg.models.paths.frailty import Frailty
from symdeg.models.paths.line import RandomRate
from symdeg.models.paths.reverting import OrnsteinUhlenbeckProcess
from symdeg.models.paths.wandering import WanderingRate
from symdeg.models.process import Process, Sum
from symdeg.models.scales.clocks import PowerLaw
from symdeg.models.scales.level import LogScale, PowerScale
from symdeg.models.sudden import SuddenFailures
from symdeg.symbolic.parsing import MAX_LENGTH, expression
from symdeg.symbols import t, w

_MAX_DEPTH = 30
_PROCESSES: tuple[type[Process], ...] = (
    *(GammaProcess, InverseGaussianProcess, WienerProcess, GeometricBrownianProcess, CompoundPoissonProcess),
    *(StableProcess, TemperedStableProcess, LevyProcess, Mixture, Frailty, RandomRate, Accelerated, SuddenFailures),
    *(PathModel, WanderingRate, TweedieProcess, GeneralizedInverseGaussianProcess, OrnsteinUhlenbeckProcess),
)
_SCALES: dict[str, Callable[..., object]] = {kind.__name__: kind for kind in (PowerLaw, PowerScale, LogScale)}
_CALLS: dict[str, Callable[..., object]] = {
    **{kind.__name__: kind for kind in _PROCESSES},
    **_SCALES,
    **{name: getattr(laws, name) for name in laws.__all__},
    "LevyProcess.from_levy_density": LevyProcess.from_levy_density,
    "PathModel.from_rate": PathModel.from_rate,
}
_SHORT: dict[str, Callable[..., object]] = {
    "gamma": GammaProcess,
    "ig": InverseGaussianProcess,
    "wiener": WienerProcess,
    "geometric": GeometricBrownianProcess,
    "compound-poisson": CompoundPoissonProcess,
    "stable": StableProcess,
    "tempered-stable": TemperedStableProcess,
    "tweedie": TweedieProcess,
    "ornstein-uhlenbeck": OrnsteinUhlenbeckProcess,
    "gig": GeneralizedInverseGaussianProcess,
}
_LAWS = {name.lower(): getattr(laws, name) for name in laws.__all__} | {"ig": laws.InverseGaussian}
_WORDS = {"None": None, "True": True, "False": False}
_CALL = re.compile(r"(?:sd\.|symdeg\.)?(?:laws\.)?([A-Za-z][\w.-]*?)\s*(?:\((.*)\))?", re.DOTALL)
_KEYWORD = re.compile(r"([^\W\d]\w*)\s*=(.*)", re.DOTALL)
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_BUILDS = re.compile(rf"\b({'|'.join(map(re.escape, _CALLS))})\s*\(")


def parse_model(text: str) -> Process:
    """A process from the text that it prints as, from a short name such as `gamma(shape=2, rate=3)`, or an exponent."""
    text = _examined(text, "model")
    found = _model(text)
    if found is None:
        call = _CALL.fullmatch(text)
        if (call and call[2] is None and text != "w") or not re.search(r"\bw\b", text):
            raise ModelError(
                f"{text!r:.80} is no model. Give one of {', '.join(_SHORT)}, a call such as "
                "GammaProcess(shape=2, rate=3), or a Laplace exponent in w such as a*log(1 + w/b)."
            )
        found = LevyProcess(text)
    return found


def parse_threshold(text: str) -> float | Law:
    """A number, or a law such as `Normal(10, 1)`."""
    found = _value(_examined(text, "threshold"))
    if not isinstance(found, float | Law):
        raise ModelError(
            f"The threshold {text!r:.80} is neither a number nor a distribution. Write it like 10 or Normal(10, 1)."
        )
    return found


def parse_params(text: str) -> dict[str, Any]:
    """`a=2, b=Gamma(3, 1)` as the keywords for `subs`. Semicolons may stand for the commas."""
    if isinstance(text, str) and not text.strip():
        return {}
    plain, named = _arguments(_examined(text, "list of parameters").replace(";", ","), _value)
    if plain:
        raise ModelError(f"A value in {text!r:.80} has no name. Write the parameters like a=2, b=3.")
    return named


def parse_names(text: str) -> dict[str, str]:
    """`shape=alpha, rate=1/theta` as the `names` for `verify`."""
    plain, named = _arguments(_examined(text, "list of names").replace(";", ","), str)
    if plain:
        raise ModelError(f"An entry of {text!r:.80} has no =. Write the names like shape=alpha, rate=1/theta.")
    return named


def _examined(text: object, what: str) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f"The {what} is {text!r:.60}. Give it as text that is not empty.")
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The {what} has {len(text)} characters, and the limit is {MAX_LENGTH}. Shorten it.")
    _split(text, ",")
    return text.strip()


def _split(text: str, mark: str) -> list[str]:
    """The pieces between the marks that stand outside all brackets and quotes."""
    masked = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
    masked = re.sub(r"(?<=[0-9.][eE])\+(?=[0-9])", "_", masked)
    pieces, opened, start = [], [], 0
    for place, character in enumerate(masked):
        if character in "([{":
            opened.append({"(": ")", "[": "]", "{": "}"}[character])
        elif character in "'\"" or (character in ")]}" and opened[-1:] != [character]):
            raise ModelError(f"Can't read {text!r:.80}: {character} has no partner. Match the brackets and quotes.")
        elif character in ")]}":
            opened.pop()
        elif character == mark and not opened:
            pieces.append(text[start:place].strip())
            start = place + 1
        if len(opened) > _MAX_DEPTH:
            raise ModelError(f"Can't read {text!r:.80}: it nests deeper than {_MAX_DEPTH}. Simplify it.")
    if opened:
        raise ModelError(f"Can't read {text!r:.80}: {opened[-1]} is missing. Match the brackets and quotes.")
    return [*pieces, text[start:].strip()]


def _balanced(inside: str) -> bool:
    """Whether the brackets around this text belong to each other, as they don't in (a) * (b)."""
    try:
        _split(inside, ",")
    except ModelError:
        return False
    return True


def _model(text: str) -> Process | None:
    """The process that the text states, or None if it names none."""
    if len(terms := _split(text, "+")) > 1:
        parts = [_model(term) for term in terms]
        if any(parts) and not all(parts):
            raise ModelError(f"{text!r:.80} adds a process to something else. Add only processes, with weights.")
        return Sum(parts) if all(parts) else None  # type: ignore[arg-type]
    if len(factors := _split(text, "*")) > 1:
        # Within a product a bare name is a parameter, as in gamma*w.
        found = [(k, part) for k, factor in enumerate(factors) if "(" in factor and (part := _model(factor))]
        if not found:
            return None
        place, process = found[0]
        return process * expression("*".join(factors[:place] + factors[place + 1 :]), "A weight")
    if text[:1] + text[-1:] == "()" and _balanced(text[1:-1]):
        return _model(text[1:-1].strip()) if "(" in text[1:-1] else None
    call = _CALL.fullmatch(text)
    if call is None or not _balanced(call[2] or ""):
        if _BUILDS.search(text):
            raise ModelError(f"Can't read {text!r:.80}. Write a model like 0.2*GammaProcess(2, 3) + 0.8*ig(1, 4).")
        return None
    build = _CALLS.get(call[1]) or _SHORT.get(call[1].lower())
    if build is None or (call[1] == "gamma" and call[2] and not re.search("[,=]", call[2])):  # the gamma function
        return None
    made = _built(build, call[1], call[2] or "")
    if not isinstance(made, Process):
        raise ModelError(f"{text!r:.80} is no process. Give one such as GammaProcess(shape=2, rate=3).")
    return made


def _built(build: Callable[..., object], name: str, inside: str) -> Any:
    takes_processes = build in (Mixture, Frailty, Accelerated, SuddenFailures)
    plain, named = _arguments(inside, _value, _process if takes_processes else None)
    try:
        return build(*plain, **named)
    except SymdegError:
        raise
    except (TypeError, ValueError, AttributeError) as reason:
        cause = str(reason).split("() ")[-1]
        raise ModelError(f"Can't build {name}({inside:.80}): {cause}. See help(symdeg) for what it takes.") from None


def _arguments(
    text: str, read: Callable[[str], Any], read_first: Callable[[str], Any] | None = None
) -> tuple[list[Any], dict[str, Any]]:
    plain: list[Any] = []
    named: dict[str, Any] = {}
    pieces = _split(text, ",")
    for place, piece in enumerate(pieces[:-1] if not pieces[-1] else pieces):
        keyword = _KEYWORD.fullmatch(piece)
        first = keyword[1] in ("process", "groups") if keyword else place == 0
        value = (read_first if read_first and first else read)(keyword[2].strip() if keyword else piece)
        if keyword and keyword[1] not in named:
            named[keyword[1]] = value
        elif named:
            raise ModelError(f"In {text!r:.80}, {piece!r:.40} has no name of its own. Name each value once.")
        else:
            plain.append(value)
    return plain, named


def _process(text: str) -> Any:
    if text[:1] + text[-1:] == "[]" and _balanced(text[1:-1]):
        return _arguments(text[1:-1], parse_model)[0]
    return parse_model(text)


def _value(text: str) -> Any:
    """A number, a law, a clock, a list, or else text, which the constructors read as an expression or a name."""
    if _QUOTED.fullmatch(text):
        return text[1:-1]
    if text in _WORDS:
        return _WORDS[text]
    if text[:1] + text[-1:] == "[]" and _balanced(text[1:-1]):
        return _arguments(text[1:-1], _value)[0]
    if text[:1] + text[-1:] == "{}" and _balanced(text[1:-1]):
        pairs = [_split(piece, ":") for piece in _split(text[1:-1], ",") if piece]
        if any(len(pair) != 2 for pair in pairs):
            raise ModelError(f"Can't read {text!r:.80}. Write it like {{'celsius': 25, 'rh': 50}}.")
        return {key.strip("'\""): _value(value) for key, value in pairs}
    inverse = re.match(r"1\s*/\s*", text)
    call = _CALL.fullmatch(text[inverse.end() :] if inverse else text)
    if call and call[2] is not None and _balanced(call[2]) and (call[1] != "gamma" or re.search("[,=]", call[2])):
        build = _SCALES.get(call[1]) or _LAWS.get(call[1].lower())
        if build is not None:
            made = _built(build, call[1], call[2])
            return 1 / made if inverse and isinstance(made, Law) else text if inverse else made
    if _BUILDS.search(text):
        raise ModelError(
            f"Can't read {text!r:.80} as a value. Give a number, an expression, a distribution or its reciprocal."
        )
    expr = expression(text, repr(text), [t, w])
    return float(expr) if expr.is_number else text
