"""A model's links, matched to the stresses of a data set."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symdeg.data import Paths, Steps
from symdeg.data.stresses import MOST_CATEGORIES, StressColumn
from symdeg.errors import DataError, FitWarning, ModelError, warn
from symdeg.models.accelerated import Accelerated, acceleration_of
from symdeg.models.process import Process, process_of
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.links import (
    THERMAL,
    Link,
    degrees_in,
    label_of,
    names_degrees,
    names_humidity,
    names_temperature,
    no_link,
)
from symdeg.models.scales.profiles import StressProfile
from symdeg.models.scales.stress import Acceleration, Links
from symdeg.numeric import Array
from symdeg.symbolic.compiling import compiled, with_gradient
from symdeg.symbols import x

AMOUNT = "+amount"
"""At the end of a model's name, it says that the stresses scale the amount of degradation."""
_INSEPARABLE, _ENTANGLED = 1e-3, 0.05  # the share of a stress's variation that the other stresses don't have too


def columns_of(paths: Paths, rows: Any = slice(None), links: Mapping[str, str] | None = None) -> dict[Any, Array]:
    """The stresses of some rows, as `Paths` takes them. With `links`, only theirs, and numbers may be categories."""
    columns: dict[Any, Any] = {}
    for name, column in zip(paths.stress_names, stress_point(paths.stress).values(), strict=True):
        if links is not None and name not in links:
            continue
        if (labels := paths.categories.get(name)) or (links is not None and links[name] == "category"):
            levels, codes = np.unique(column[rows], return_inverse=True)
            if levels.size > MOST_CATEGORIES:
                raise DataError(
                    f"The stress {name} has {levels.size} values, too many for categories. Use another link."
                )
            columns[StressColumn(name, tuple(labels[int(own)] if labels else label_of(own) for own in levels))] = codes
        else:
            columns[StressColumn(name)] = column[rows]
    return columns


def varying(paths: Paths) -> list[str]:
    """The names of the stresses that are not the same at every step."""
    columns = zip(paths.stress_names, stress_point(paths.steps.stress).values(), strict=True)
    return [name for name, column in columns if np.ptp(column) > 0]


def links_by_name(paths: Paths, link: object) -> dict[str, str]:
    """The link of each stress that has one, in the order of the data's columns."""
    names = paths.stress_names
    if not isinstance(link, str | Mapping) or not link:
        raise no_link(link)
    if not names:
        raise DataError("A stress link needs the stress of each reading. Name its column with stress= (--stress).")
    if isinstance(link, str):
        link = _meant(paths, link)
    if unknown := [name for name in link if name not in names]:
        raise DataError(
            f"There is a link for {unknown[0]!r:.60}, and the data's stresses are {', '.join(names)}. Read the data "
            "with stress= (--stress) naming each column that has a link."
        )
    return {name: link[name] for name in names if name in link}


def _meant(paths: Paths, link: str) -> dict[str, str]:
    """The stress that a link without a name is for. Peck's model is of the temperature too."""
    names = [name for name in paths.stress_names if (name in paths.categories) == (link == "category")]
    names = names or list(paths.stress_names)
    hot, humid = ([name for name in names if says(name)] for says in (names_temperature, names_humidity))
    if link == "peck" and len(names) > 1:
        humidity = (humid or [name for name in names if name not in hot] or names)[0]
        return {**dict.fromkeys([name for name in hot if name != humidity][:1], "arrhenius"), humidity: link}
    return {((hot if link in THERMAL else []) or [name for name in names if name in varying(paths)] or names)[0]: link}


def narrowed(paths: Paths, links: Mapping[str, str]) -> tuple[Paths, list[str]]:
    """The data with only the stresses that have a link, and a warning of each other one that varies."""
    for name, link in links.items():
        if name in paths.categories and link != "category":
            raise DataError(f"The stress {name} is text, for which the link {link!r:.40} has no use. Use 'category'.")
    numbered = [name for name, link in links.items() if link == "category" and name not in paths.categories]
    codes = dict(zip(paths.stress_names, stress_point(paths.stress).values(), strict=True))
    unused = any(np.unique(codes[name]).size < len(labels) for name, labels in paths.categories.items())
    if len(links) == len(paths.stress_names) and not (numbered or unused):
        return paths, []
    warnings = [
        f"The stress {name} varies, but has no link and is ignored. Give each stress one, as in "
        f"link={ {**links, name: 'category' if name in paths.categories else 'power'} } (--link {name}=...)."
        for name in varying(paths)
        if name not in links
    ]
    return paths.replace(stress=columns_of(paths, links=links)), warnings


def only_linked(paths: Paths, link: Links | None) -> tuple[Paths, dict[str, str] | None]:
    """The same for a whole analysis, which warns once, with the links by name."""
    if link is None:
        return paths, None
    paths, warnings = narrowed(paths, links := links_by_name(paths, link))
    for message in warnings:
        warn(message, FitWarning)
    return paths, links


def with_links(process: Process, paths: Paths, links: Mapping[str, str], effect: Links | None = None) -> Process:
    """The process, holding at the lowest tested stresses and the first category. `paths` have just those stresses."""
    reference: dict[str, Any] = {}
    coefficient: dict[str, Any] = {}
    for name, column in zip(links, stress_point(paths.steps.stress).values(), strict=True):
        if name in paths.categories:
            reference[name], *others = (paths.categories[name][int(code)] for code in np.unique(column))
            coefficient[name] = dict.fromkeys(others)
            if not others:
                raise _one_stress(name)
        else:
            reference[name], coefficient[name] = float(column.min()), None
    effect = "time" if effect is None else effect
    return _matched(Accelerated(process, links, reference=reference, coefficient=coefficient, effect=effect), paths)


def linked(
    paths: Paths, process: Process, link: Links | None, effect: Links | None
) -> tuple[Paths, Process, list[str]]:
    """The data and the model that are to be fitted, and the warnings of `narrowed`."""
    if link is not None:
        links = links_by_name(paths, link)
        paths, warnings = narrowed(paths, links)
        return paths, with_links(process, paths, links, effect), warnings
    if effect is not None:
        raise ModelError("effect= says how a link acts. Give link= too, or give the effect to Accelerated.")
    if (own := process.form.acceleration) is None:
        return paths, process, []
    named = len(own.links) > 1 or own.names[0] in paths.stress_names
    paths, warnings = narrowed(
        paths, links_by_name(paths, {k.name: k.text() for k in own.links} if named else own.link)
    )
    return paths, _matched(process, paths), warnings


def effects_to_try(
    paths: Paths, link: Links | None, effect: Links | None, use: object = None
) -> dict[str, Links | None]:
    """The effects among which the data choose, by the ending of a model's name. Only time follows a changing stress."""
    if link is None or effect is not None:
        return {AMOUNT if effect == "amount" else "": effect}
    stress, firsts = np.asarray(paths.steps.stress), paths.steps.offsets[:-1]
    steady = np.array_equal(np.minimum.reduceat(stress, firsts), np.maximum.reduceat(stress, firsts))
    return {"": "time", AMOUNT: "amount"} if steady and not isinstance(use, StressProfile) else {"": "time"}


def _matched(process: Process, paths: Paths) -> Process:
    """The process with its links named and ordered as the data's columns, and its categories as theirs."""
    acceleration, links = acceleration_of(process), []
    for name in paths.stress_names:
        link = acceleration.links[acceleration.names.index(name) if name in acceleration.names else 0]
        if link.law in THERMAL and link.degrees != degrees_in(name):
            raise ModelError(
                f"The model's temperatures are not in the unit of the column {name!r}. Give Accelerated the link as "
                f"{ {name: link.law} }, and the reference in that unit."
            )
        link = link.in_order(tuple(map(label_of, paths.categories[name]))) if link.labels else link
        links.append(replace(link, name=name))
    acceleration = Acceleration(tuple(links))
    acceleration.tested(paths.steps.stress, process.values)
    return process_of(replace(process.form, acceleration=acceleration), process.values, process.automatic)


def stress_for(
    acceleration: Acceleration, stress: Array, names: tuple[str, ...], categories: Mapping[str, Any]
) -> Array:
    """The stresses of other units than the fitted ones, in the order and with the codes that the links have."""
    columns, found = dict(zip(names, stress_point(stress).values(), strict=True)), {}
    if len(columns) == len(acceleration.links) == 1:
        (link,), (name,) = acceleration.links, names
        if link.law in THERMAL and name != link.name and names_temperature(name) and degrees_in(name) != link.degrees:
            raise DataError(f"The column {name!r} is not in the unit of the test's, {link.name!r}. Convert it.")
    for symbol, link in acceleration.symbols.items():
        name = names[0] if len(columns) == len(acceleration.links) == 1 else link.name
        if name not in columns:
            raise DataError(f"The readings have no stress {name!r}. Name its column with stress= (--stress).")
        levels, owners = np.unique(columns[name], return_inverse=True)
        given = [categories[name][int(code)] for code in levels] if name in categories else levels
        found[symbol.name] = link.read(given, f"The stress {name}" if len(columns) > 1 else "The stress")[owners]
    return acceleration.table(found)


def like_fitted(acceleration: Acceleration, paths: Paths) -> Paths:
    """The same for their readings, in which a category is then a number."""
    stress = stress_for(acceleration, np.asarray(paths.stress), paths.stress_names, paths.categories)
    if np.array_equal(stress, np.asarray(paths.stress)):
        return paths
    return paths.replace(stress=dict(zip(acceleration.names, stress_point(stress).values(), strict=True)))


def _one_stress(name: str | None = None) -> DataError:
    return DataError(
        f"All readings are at one {name or 'stress'}, so its effect can't be told. Add another, "
        f"{'leave its link out, ' if name else ''}or hold its coefficient with fixed=."
    )


def _functions(link: Link, stress: Array, free: Collection[sp.Symbol]) -> Array:
    """A column for each free parameter: how the logarithm of the rate moves with it, or a power of the stress for one
    that it is not linear in."""
    slopes = with_gradient((link.log_rate(),), tuple(sorted(link.parameters & set(free), key=str))).exprs[1:]
    if any(slope.free_symbols - {x} for slope in slopes):
        return np.vander((stress - stress.mean()) / (stress.std() or 1), len(slopes) + 1)[:, :-1]
    return np.column_stack([own + 0 * stress for own in compiled(*slopes)({"x": stress})])


def _own_share(block: Array, others: list[Array]) -> float:
    """The least share of a combination of the block's columns that the others' don't explain."""
    block, rest = (own - own.mean(axis=0) for own in (block, np.hstack(others)))
    rest = rest / np.linalg.norm(rest, axis=0)
    basis = np.linalg.qr(block / np.linalg.norm(block, axis=0))[0]
    return float(np.linalg.svd(basis - rest @ np.linalg.lstsq(rest, basis, rcond=1e-9)[0], compute_uv=False)[-1] ** 2)


def check_design(paths: Paths, process: Process, free: Collection[sp.Symbol], others: Array | None = None) -> list[str]:
    """Refuse a test whose conditions can't tell the links' free parameters, and warn of one that hardly can.

    `others` are the stresses of a table of failures.
    """
    if (acceleration := process.form.acceleration) is None:
        return []
    acceleration.refuse_changes(paths.steps)
    tested = np.concatenate([own for own in (paths.steps.stress, others) if own is not None])
    return [*_separation(acceleration, tested, free), *_unnamed_kelvin(acceleration, tested)]


def _unnamed_kelvin(acceleration: Acceleration, stress: Array) -> list[str]:
    return [
        f"The temperatures of {link.name!r}, {column.min():g} and above, were taken as °C, but look like kelvin. Put "
        f"the unit in the column's name, as in '{link.name}_K' or '{link.name}_C'."
        for link, column in zip(acceleration.links, stress_point(stress).values(), strict=True)
        if link.law in THERMAL and not names_degrees(link.name)
        if column.min() >= 273 or (column.min() > 150 and np.allclose(column % 1, 0.15))
    ]


def can_tell(acceleration: Acceleration, steps: Steps, free: Collection[sp.Symbol]) -> bool:
    try:
        return not _separation(acceleration, steps.stress, free)
    except DataError:
        return False


def _separation(acceleration: Acceleration, stress: Array | None, free: Collection[sp.Symbol]) -> list[str]:
    columns = list(stress_point(stress).values())
    order = np.lexsort(columns)
    rows = order[np.append(True, np.any([np.diff(column[order]) != 0 for column in columns], axis=0))]
    on_scale, plain = {}, {}
    for link, column in zip(acceleration.links, columns, strict=True):
        if not (count := len(link.parameters & set(free))):
            continue
        if np.ptp(column) == 0:
            raise _one_stress(link.name if len(columns) > 1 else None)
        functions = on_scale[link.name] = _functions(link, column[rows], free)
        centred = functions - functions.mean(axis=0)
        if np.linalg.matrix_rank(centred / (np.abs(centred).max(axis=0) + 1e-300), tol=1e-9) < count:
            raise DataError(
                f"The link of {link.name} has {count} parameters, which the {np.unique(column).size} tested values "
                "can't tell apart. Test at more, or hold some parameters with fixed=."
            )
        # Stresses that rise in step are told apart by nothing but the assumed curvature of their links.
        plain[link.name] = functions if link.labels else column[rows, None]
    shares = {
        name: min(_own_share(own[name], [v for k, v in own.items() if k != name]) for own in (on_scale, plain))
        for name in (on_scale if len(on_scale) > 1 else ())
    }
    if names := [name for name, share in shares.items() if share < _INSEPARABLE]:
        raise DataError(
            f"This test can't separate the effects of {' and '.join(names if names[1:] else shares)}: they change "
            "together from one condition to the next. Add a condition in which one changes alone, hold a coefficient "
            "with fixed=, or give a link for only one of them."
        )
    if names := [name for name, share in shares.items() if share < _ENTANGLED]:
        return [
            f"This test hardly separates the effects of {' and '.join(names if names[1:] else shares)}, which change "
            "nearly together. A life at another mix of them is doubtful: look at its confidence interval."
        ]
    return []
