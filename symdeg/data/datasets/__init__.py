"""Five published data sets, each in its source's own units."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

from symdeg.data.origin import Options
from symdeg.data.paths import Paths, assemble, checked_parts
from symdeg.data.readings import arrange

__all__ = [
    "CATALOG",
    "Dataset",
    "alloy_crack",
    "laser",
    "laser_batch",
    "laser_batch_groups",
    "terminal_crack",
    "wheels",
]


@dataclass(frozen=True)
class Dataset:
    """An entry of `CATALOG`, which describes a bundled data set.

    Attributes
    ----------
    description, credit : str
        What was measured, and by whom.
    threshold : float
        The level at which a unit is usually taken to fail.
    time_unit, level_unit : str
        The units of the times and of the readings.
    load : callable
        The function that gives the data as `Paths`.
    """

    description: str
    credit: str
    threshold: float
    time_unit: str
    level_unit: str
    load: Callable[[], Paths]


def _rows(name: str) -> list[list[str]]:
    with Path(__file__).with_name(f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def _paths(rows: list[list[str]], *notes: str) -> Paths:
    unit, time, value = ([float(row[column]) for row in rows[1:]] for column in range(3))
    names = dict(zip(("unit", "time", "value"), rows[0], strict=False))
    return assemble(checked_parts(arrange(unit, time, value), Options(direction="rising"), names, notes))


def laser() -> Paths:
    """The percent increase in the operating current of 15 GaAs lasers, read every 250 hours. They fail at 10.

    From Meeker and Escobar (1998), as printed in Morita (2017), Table 38.

    Returns
    -------
    Paths
        The readings.
    """
    return _paths(_rows("laser"))


def wheels() -> Paths:
    """The wear of train wheels in mm, read every 50 thousand km. They fail at 77.

    From Freitas et al. (2009), as printed in Morita (2017), Table 39.

    Returns
    -------
    Paths
        The readings.
    """
    return _paths(_rows("wheels"))


def alloy_crack() -> Paths:
    """The length in inches of fatigue cracks in an alloy, from a notch of 0.9, by thousand cycles. They fail at 1.6.

    From Hudak et al. (1978), as printed in Morita (2017), Table 40.

    Returns
    -------
    Paths
        The readings.
    """
    return _paths(_rows("alloy_crack"))


def terminal_crack() -> Paths:
    """The growth in mm of cracks in 10 terminals of an electronic device, by thousand cycles. They fail at 0.4.

    From Rodríguez-Picón et al. (2017), as printed in Serri, section 4.2.

    Returns
    -------
    Paths
        The readings.
    """
    return _paths(_rows("terminal_crack"))


def laser_batch(*, repaired: bool = False) -> Paths:
    """200 simulated lasers, some weak and some normal (see `laser_batch_groups`). They fail at 10.

    Simulated by Morita (2017), Table 41. As printed, unit 121 falls from 3.92 at 1750 hours to 3.36 at 2000, which her
    increasing process can't do.

    Parameters
    ----------
    repaired : bool, default False
        Whether to read that 3.92 as 2.92.

    Returns
    -------
    Paths
        The readings.
    """
    rows = _rows("laser_batch")
    if not repaired:
        return _paths(rows)
    next(row for row in rows if row[:3] == ["121", "1750", "3.92"])[2] = "2.92"
    return _paths(rows, "The reading of unit 121 at 1750 hours, printed as 3.92, was taken as a misprint of 2.92.")


def laser_batch_groups() -> dict[int, str]:
    """The true group of each unit of `laser_batch`.

    Returns
    -------
    dict
        "weak" or "normal" by unit, in the order of the batch's `units`.
    """
    return dict(sorted({int(row[0]): row[3] for row in _rows("laser_batch")[1:]}.items()))


CATALOG: Mapping[str, Dataset] = MappingProxyType(
    {
        "laser": Dataset(
            "Increase in the operating current of GaAs lasers",
            "Meeker and Escobar (1998), as printed in Morita (2017), Table 38",
            10.0,
            "hours",
            "%",
            laser,
        ),
        "wheels": Dataset(
            "Wear of train wheels",
            "Freitas et al. (2009), as printed in Morita (2017), Table 39",
            77.0,
            "thousand km",
            "mm",
            wheels,
        ),
        "alloy_crack": Dataset(
            "Length of fatigue cracks in an alloy",
            "Hudak et al. (1978), as printed in Morita (2017), Table 40",
            1.6,
            "thousand cycles",
            "inches",
            alloy_crack,
        ),
        "terminal_crack": Dataset(
            "Growth of cracks in the terminals of an electronic device",
            "Rodríguez-Picón et al. (2017), as printed in Serri, section 4.2",
            0.4,
            "thousand cycles",
            "mm",
            terminal_crack,
        ),
        "laser_batch": Dataset(
            "A simulated batch of weak and normal lasers",
            "Simulated by Morita (2017), Table 41",
            10.0,
            "hours",
            "%",
            laser_batch,
        ),
    }
)
