"""The tolerances of the sample, its layers and a heater, and how each heats under pressure."""

from dataclasses import replace
from typing import Any, TypeVar

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.heater import Heater
from jaxheat._experiment.description.mixture import solids_of
from jaxheat._experiment.description.sample import Property, Sample
from jaxheat._experiment.description.wall import Wall, WallHeating
from jaxheat._experiment.tolerances.ordinary import default_lognormal, default_normal, relative_error, with_relative_sd
from jaxheat._runtime.units import ATMOSPHERE, COMPRESSION_HEATING, NUMBER

Part = TypeVar("Part", Wall, Heater)

# Relative sds.
_SIZE = 0.015
_SAMPLE = {"density": 0.01, "specific_heat": 0.02, "expansion": 0.1, "compression_heating": 0.1}
_WALL = {"thickness": 0.04, "conductivity": 0.1, "density": 0.02, "specific_heat": 0.05}
_WALL |= {"expansion": 0.2, "compression_heating": 0.2}
_HEATER = {"radius": 0.04, "density": 0.1, "specific_heat": 0.05, "contact": 0.2}

_WATER_SDS = (0.35, 0.12, 0.05)  # the sds of a `HeatingCurve`'s a_j
_SOLIDS_MEANS = (3.5e-8, -1e-8, 0.0, 0.0, 0.0, 0.0)  # K/Pa: its b_j, were the food all solids
_SOLIDS_SDS = (2.5e-8, 1.5e-8, 0.7e-8, 0.35e-8, 0.2e-8, 0.1e-8)
_SOLUTES = 0.08  # added to the solids' share for those sds, since a little salt or sugar changes water's own heating
_POLYMER_HEATING = 1.5e-8  # K/Pa: a layer that heats more is a polymer, since no metal or glass does
_POLYMER_FALL, _OTHER_FALL = 1.0, 0.05  # the median of `WallHeating.fall`
_FALL_FACTOR = 2.5  # the factor that one sd of it spans
_BEND_SD = 0.08  # of `WallHeating.bend`


def with_body_tolerances(description: Description) -> Description:
    runs = (replace(run, sizes=tuple(with_relative_sd(size, _SIZE) for size in run.sizes)) for run in description.runs)
    layers = {
        face: tuple(_with_part_tolerances(wall, _WALL) for wall in walls) for face, walls in description.layers.items()
    }
    heater = description.heater and _with_part_tolerances(description.heater, _HEATER)
    sample = description.sample
    tables: dict[str, Any] = {table.name: _with_property_tolerance(table) for table in sample.properties}
    bore = heater.radius if heater else sample.bore and with_relative_sd(sample.bore, _SIZE)
    return replace(
        description,
        sample=_as_mixture(replace(sample, bore=bore, **tables)),
        runs=tuple(runs),
        layers=layers,
        heater=heater,
        wall_heating=_wall_heating(description),
    )


def _with_part_tolerances(part: Part, shares: dict[str, float]) -> Part:
    return replace(part, **{key: with_relative_sd(quantity, shares[key]) for key, quantity in part.stated.items()})


def _with_property_tolerance(table: Property) -> Property:
    """Give a table's rows one common error, since they come from one source. Independent errors would partly cancel."""
    share = _SAMPLE[table.name]
    if len(table.entries) > 1 and all(entry.bare for entry in table.entries):
        return replace(table, error=relative_error(table.name, share))
    return replace(table, entries=tuple(with_relative_sd(entry, share) for entry in table.entries))


def _as_mixture(sample: Sample) -> Sample:
    """Model a water-like food as water and solids, since cold water hardly heats under pressure and solids do."""
    if sample.material != "water-like" or sample.density is None or sample.specific_heat is None:
        return sample
    water_share = None
    if shares := sample.composition:
        water_share = (
            shares["water"].value / sum(share.value for share in shares.values()) if "water" in shares else 0.0
        )
    density, specific_heat = float(sample.density.at(ATMOSPHERE)), float(sample.specific_heat.at(ATMOSPHERE))
    solids = solids_of(density, specific_heat, sample.reference, water_share)
    curve = sample.heating_curve
    if curve:
        share, defaulted = solids.of_capacity, curve.terms[0].defaulted
        of_water = (default_normal(f"heating_factor.{degree}", NUMBER, 0.0, sd) for degree, sd in enumerate(_WATER_SDS))
        of_solids = (
            default_normal(f"solids_heating.{degree}", COMPRESSION_HEATING, share * mean, (share + _SOLUTES) * sd)
            for degree, (mean, sd) in enumerate(zip(_SOLIDS_MEANS, _SOLIDS_SDS, strict=True))
        )
        curve = replace(
            curve,
            terms=tuple(replace(term, unknown=True, defaulted=defaulted) for term in of_water),
            share=1 - share,
            solids=tuple(replace(term, unknown=True, defaulted=defaulted) for term in of_solids),
        )
    return replace(sample, solids=solids, heating_curve=curve)


def _wall_heating(description: Description) -> WallHeating | None:
    """The priors on how all layers' heating changes with pressure, chosen for the layer that gains the most heat."""
    temperature = description.mean_initial_temperature
    heated = [wall for wall in description.walls if wall.heating(temperature)]
    if not heated or not any(run.pressure_changes for run in description.runs):
        return None
    main = max(heated, key=lambda wall: wall.heating(temperature) * wall.heat_capacity * wall.thickness.value)
    median = _POLYMER_FALL if main.heating(temperature) > _POLYMER_HEATING else _OTHER_FALL
    fall = default_lognormal("wall_heating.fall", NUMBER, median, _FALL_FACTOR)
    return WallHeating(fall, default_normal("wall_heating.bend", NUMBER, 0.0, _BEND_SD))
