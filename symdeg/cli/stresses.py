"""The options of an accelerated test. Each may be given several times, or as a list with commas."""

from typing import Annotated, Any

from typer import Option

from symdeg.errors import ModelError

LinkOption = Annotated[
    list[str] | None,
    Option(
        help="For an accelerated test: arrhenius, eyring, power, peck, exponential, category, or the rate as a "
        "function of the stress. For several stresses, give each as COLUMN=LINK."
    ),
]
EffectOption = Annotated[
    list[str] | None,
    Option(help="Whether stress speeds up time or scales the amount: time or amount. By default the data choose."),
]
ProfileOption = Annotated[
    str | None,
    Option(
        help="A stress in use that varies: periods as DURATION:STRESS with semicolons between, and repeat at the end "
        "if they do, as in '8:60; 16:25; repeat'."
    ),
]


def pieces(given: list[str] | None) -> list[str]:
    """The entries between the commas that stand outside brackets."""
    found = []
    for text in given or ():
        depth, start = 0, 0
        for place, character in enumerate(text):
            depth += (character in "([") - (character in ")]")
            if character == "," and depth <= 0:
                found.append(text[start:place])
                start = place + 1
        found.append(text[start:])
    return [piece.strip() for piece in found if piece.strip()]


def by_column(given: list[str] | None, option: str) -> Any:
    """None, one entry that has no name, or a dictionary."""
    entries = [piece.rpartition("=") for piece in pieces(given)]
    if len(entries) < 2 and not any(mark for _, mark, _ in entries):
        return entries[0][2] if entries else None
    found = {name.strip(): value.strip() for name, _, value in entries}
    if len(found) < len(entries) or not all(found) or not all(found.values()):
        raise ModelError(f"Give {option} once for each stress, with the column's name, as {option} COLUMN=VALUE.")
    return found


def condition(given: list[str] | None, option: str) -> Any:
    def value(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    found = by_column(given, option)
    if isinstance(found, dict):
        return {name: value(text) for name, text in found.items()}
    return None if found is None else value(found)


def stress_in_use(constant: list[str] | None, profile: str | None) -> Any:
    """From --use-stress or --use-profile."""
    from symdeg.models.scales.profiles import StressProfile

    if profile is None:
        return condition(constant, "--use-stress")
    if constant:
        raise ModelError("--use-stress and --use-profile both say what the stress in use is. Give one of them.")
    texts, periods = [text.strip() for text in profile.split(";") if text.strip()], []
    repeat = texts[-1:] == ["repeat"]
    for duration, _, stress in (text.partition(":") for text in (texts[:-1] if repeat else texts)):
        try:
            length = float(duration)
        except ValueError:
            length = 0.0
        if not (length > 0 and stress.strip()):
            raise ModelError(f"Can't read the profile {profile!r:.80}. Write it like '8:60; 16:25; repeat'.")
        periods.append((length, condition([stress], "--use-profile")))
    return StressProfile(periods, repeat)
