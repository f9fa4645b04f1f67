"""The letters that stand for parameters in print, such as α for `shape`. Each is held as LaTeX."""

import re
from collections.abc import Iterable, Mapping

from sympy.printing.latex import greek_letters_set
from sympy.printing.pretty.pretty_symbology import greek_unicode

from symdeg.errors import ModelError

_CHOICES = {
    "shape": "alpha kappa k",
    "rate": "beta lambda r",
    "mean": "mu m",
    "drift": "mu nu",
    "inverse_drift": "nu delta",
    "sd": "s",
    "variance": "alpha theta v",
    "scale": "theta c",
    "index": "kappa p",
    "exponent": "q gamma",
    "level_exponent": "gamma q",
    "power": "p q",
    "slope": "b beta",
    "intercept": "a alpha",
    "limit": "L",
    "start": "x_0",
    "noise": "tau",
    "bias": "delta b",
    "wander": "omega",
    "weight": "p omega",
    "weak_share": "p",
    "jump": "delta",
    "jumps": "delta J",
    "decay": "kappa",
    "frailty": "z",
    "stress": "s",
    "hazard_rate": "h_0",
    "hazard_slope": "h_1",
    "hazard_growth": "g",
    "activation_energy": "E_a",
    "stress_exponent": "eta",
    "humidity_exponent": "n eta",
    "stress_coefficient": "eta",
    "cost_false_accept": "C_a",
    "cost_false_reject": "C_r",
    "cost_per_inspection": "C_i",
    "cost_preventive": "C_p",
    "cost_corrective": "C_c",
    "cost_per_downtime": "C_d",
    "cost_rate": "rho",
    "discount_rate": "r",
    "interval": "tau",
    "span": "h",
    "steps": "N",
    "continued": "K",
    "failed": "F",
    "down": "D",
    "next_failed": "f",
    "next_down": "d",
    "worth_at_end": "v",
    "worth_at_failure": "u",
    "more": "m",
}
"""For each of our words, the usual letters in order of preference."""
_OF_A_LAW = {"mean": "m", "sd": "s", "shape": "a", "rate": "b", "scale": "c", "mu": "mu", "sigma": "sigma"}
_GLYPHS = {**greek_unicode, "lambda": "λ", "Lambda": "Λ", "ell": "ℓ", "partial": "∂", "log": "log"}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_GREEK = {glyph: name for name, glyph in _GLYPHS.items() if name in greek_letters_set}
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}


def spelt(name: str) -> str:
    """A name as it stands. It is text, whatever it holds: only letters and digits pass, and the rest is a subscript."""
    if name in ("dt", "chi2"):
        return r"\Delta t" if name == "dt" else r"{\chi^2}"
    words = [_GREEK.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+", name)] or ["?"]
    head, *rest = map(_word, words)
    return f"{head}_{{{','.join(rest)}}}" if rest else head


def _word(word: str) -> str:
    if (word in greek_letters_set and word != "omicron") or word in _CAPITALS:
        return rf"\{word}"
    if not word.isascii():
        return rf"\text{{{word}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def glyphs(letter: str) -> str:
    """A letter for the terminal."""
    text = re.sub(r"\\([A-Za-z]+) ?", lambda found: _GLYPHS.get(found[1], ""), letter).replace("^2", "²")
    text = re.sub(r"_\{?(\d+)\}? ?", lambda found: found[1].translate(_LOWERED), text)
    return re.sub(r"[{}]", "", text)


def letters(names: Iterable[str], chosen: Mapping[str, str] | None = None) -> dict[str, str]:
    """A different letter for each name. Earlier names have the first choice, after those that the user has chosen."""
    names = list(dict.fromkeys(names))
    found = _checked({} if chosen is None else chosen, names)
    picker = _Picker(names, {*found.values(), *(spelt(name) for name in names if name not in found)}, found)
    for name in names:
        if name not in found:
            letter = picker.letter(name)
            if letter in found.values():
                letter = spelt(name)
            while letter in found.values():  # a_1 and a1 are spelt alike
                letter = f"{{{letter}}}'"
            found[name] = letter
    return found


def _checked(chosen: Mapping[str, str], names: list[str]) -> dict[str, str]:
    if not isinstance(chosen, Mapping) or not all(isinstance(text, str) and text.strip() for text in chosen.values()):
        raise ModelError(f"names is {chosen!r:.60}. Give a letter for each symbol, as in {{'shape': 'alpha'}}.")
    if unknown := [name for name in chosen if name not in names]:
        raise ModelError(f"There is no symbol {unknown[0]!r} to name. The symbols are {', '.join(sorted(names))}.")
    found = {name: f"{{{text}}}" if re.search(r"[\\{^]", text) else spelt(text) for name, text in chosen.items()}
    found |= {name: text for name, text in chosen.items() if re.fullmatch(r"\\[A-Za-z]+", text)}
    for name, letter in found.items():
        if twins := [other for other in names if other != name and found.get(other, spelt(other)) == letter]:
            raise ModelError(f"{name} and {twins[0]} would both be written {letter}. Give them different names.")
    return found


class _Picker:
    def __init__(self, names: list[str], taken: set[str], chosen: Mapping[str, str]) -> None:
        self.taken, self.stems, self.choices = taken, dict(chosen), dict(_CHOICES)
        stems = [re.sub(r"(_\d+|(?<=drift)_mean)$", "", name) for name in names]
        kin = next((stem for stem in stems if re.fullmatch("mean|inverse_drift|drift|(rate|jumps).*", stem)), "")
        if kin in ("mean", "inverse_drift", "drift"):  # then the shape is an inverse Gaussian law's
            self.choices["shape"] = "lambda alpha kappa"
        if any(stem.startswith("jumps") for stem in stems):  # then the rate is a Poisson process's
            self.choices["rate"] = "lambda beta r"

    def letter(self, name: str) -> str:
        if name not in self.stems:
            free = (letter for letter in self._candidates(name) if letter not in self.taken)
            self.stems[name] = next(free, spelt(name))
            self.taken.add(self.stems[name])
        return self.stems[name]

    def _candidates(self, name: str) -> list[str]:
        stem, _, last = name.rpartition("_")
        if name in self.choices:
            return list(map(spelt, self.choices[name].split()))
        if slope := re.fullmatch(r"(S_\d+|dt|t)_([^\W\d].*)", name):  # a derivative in a parameter
            return [_lowered(spelt(slope[1]), self.letter(slope[2]))]
        if last == "correlation":
            return [r"\rho", *(rf"\rho_{{{number}}}" for number in range(2, 10))]
        if stem and last.isdigit():
            return [_lowered(self.letter(stem), last)]
        if stem and last in _OF_A_LAW and stem != "log":
            return [_lowered(spelt(_OF_A_LAW[last]), self.letter(stem))]
        return [_lowered(r"\ell", self.letter(name[4:]))] if name[:4] == "log_" and name[4:] in self.choices else []


def _lowered(letter: str, subscript: str) -> str:
    """With one more subscript, and none upon a subscript."""
    head, _, old = letter.partition("_")
    parts = [old[1:-1]] if old else []
    parts.append(re.sub(r"_\{(.*)\}$", r" \1", subscript))
    return f"{head}_{{{','.join(parts)}}}"
