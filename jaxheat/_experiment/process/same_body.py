"""What a process types just as its fit did is the same thing, and comes from the same draws as k.

Logs measure k/(ρCp R²). Drawn afresh, the errors of the size and the heat capacity would count twice, and not cancel.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.sample import Property, Sample
from jaxheat._runtime.quantity import Quantity


def with_same_body(process: Description, typed: Description, fit: Description) -> tuple[Description, list[Quantity]]:
    """`process` is `typed` with its tolerances. It gets the fit's size, and any layer or heater that is the fit's."""
    if process.exact and fit.exact:
        return process, []
    (run,), bores = process.runs, [list(filter(None, [each.sample.bore])) for each in (typed, fit)]
    same = (each for each in fit.runs if _same([*typed.runs[0].sizes, *bores[0]], [*each.sizes, *bores[1]]))
    if process.sample.shape != fit.sample.shape or (fitted := next(same, None)) is None:
        return process, []
    walls = {own.place: wall for own in typed.walls for wall in fit.walls if _same_part(own, wall)}
    heater = fit.heater if typed.heater and fit.heater and _same_part(typed.heater, fit.heater) else None
    heating = fit.wall_heating if process.wall_heating and len(walls) == len(process.walls) else None
    found = replace(
        process,
        sample=replace(process.sample, bore=fit.sample.bore),
        runs=(replace(run, sizes=fitted.sizes),),
        layers={face: tuple(walls.get(each.place, each) for each in own) for face, own in process.layers.items()},
        heater=heater or process.heater,
        wall_heating=heating or process.wall_heating,
    )
    parts = [each for wall in walls.values() for each in wall.stated.values()]
    parts += heater.stated.values() if heater else ()
    return found, [*fitted.sizes, *bores[1], *parts, *(heating.quantities if heating else ())]


def same_tables(typed: Sample, fitted: Sample) -> list[str]:
    """The names of the properties that are typed alike."""
    pairs = ((own, getattr(fitted, own.name)) for own in typed.properties if typed.material == fitted.material)
    return [own.name for own, other in pairs if other and _same_knots(own, other) and _same(own.entries, other.entries)]


def _same_knots(own: Property, fitted: Property) -> bool:
    return all(np.array_equal(getattr(own, key, ()), getattr(fitted, key, ())) for key in ("pressures", "temperatures"))


def _same_part(own: Any, fitted: Any) -> bool:
    """Of two layers, or two heaters."""
    named = [[each.name for each in part.stated.values()] for part in (own, fitted)]
    return named[0] == named[1] and _same(own.stated.values(), fitted.stated.values())


def _same(own: Collection[Quantity], fitted: Iterable[Quantity]) -> bool:
    """A ± that differs from the fit's says that it is another."""
    others = list(fitted)
    return len(own) == len(others) and all(
        math.isclose(a.value, b.value, rel_tol=1e-6)
        and not a.unknown
        and (a.bare or math.isclose(a.sd, b.sd, rel_tol=1e-6))
        for a, b in zip(own, others, strict=True)
    )
