"""The section that shows the sample as it was described, so that a wrong description is easy to see."""

from collections.abc import Iterator, Mapping

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.geometry import HEATER
from jaxheat._results.report.drawing import sample_panels
from jaxheat._results.report.page import Gallery, PageSection
from jaxheat._results.tables import TextTable

Assumption = tuple[str, str]  # what is taken as so, and what to do if it is not

_ALWAYS_ASSUMED = (
    ("No convection within the sample", "Set a liquid with a little agar."),
    ("No freezing, melting or other change of phase", "Keep each run on one side of it."),
    ("No conduction along the probes", "Use thin probes, and lead them in along an isotherm."),
)


def sample_section(description: Description, means: Mapping[str, float] | None = None) -> PageSection:
    """A drawing of the sample, and a table of what was assumed.

    `means` are a fit's, by name and in SI units. Any other quantity is drawn at its central value.
    """
    caption = "To scale"
    if description.pressurised:
        caption += ", at atmospheric pressure"
    if means:
        caption += ", with inferred sizes and positions at their means"
    caption += ". Where the body is symmetric, probes are drawn to one side of its centre."
    faces = [face for run in description.runs for name, face in run.faces.items() if name != HEATER]
    if any(face.flux or not face.outside for face in faces):
        caption += " An arrow is a flux, and hatching is insulation."
    if any(coordinate.inferred for run in description.runs for place in run.positions.values() for coordinate in place):
        caption += " A pale bar is what was stated of a position: ± 2 sd, or anywhere if it is unknown."
    rows = [*_body_assumptions(description), *_material_assumptions(description), *_ALWAYS_ASSUMED]
    return PageSection(
        "The sample as described",
        [
            Gallery("sample", caption, sample_panels(description, means or {})),
            "Check the drawing and this list against the real sample. A wrong assumption can move k by 10 % or far "
            "more while the readings are still matched.",
            TextTable("What was assumed", ["Assumed", "If that is not so"], rows, 2),
        ],
    )


def surface_words(description: Description) -> str:
    """The kinds of boundary, face by face if they differ."""
    by_face: dict[str, dict[str, None]] = {}
    for run in description.runs:
        for name, face in run.faces.items():
            kind = f"{face.boundary.words}, with a flux" if face.flux else face.boundary.words
            by_face.setdefault(name, {})[kind] = None
    words = {name: " or ".join(kinds) for name, kinds in by_face.items() if name != HEATER}
    return next(iter(words.values())) if len(set(words.values())) == 1 else "; ".join(map(": ".join, words.items()))


def can_rows(description: Description) -> list[list[str]]:
    """A table's row with the inside size that a can's code stands for, or no row if there is no can."""
    if not (code := description.document["sample"].get("can")):
        return []
    (radius, height), length = description.runs[0].sizes, description.record.units.length
    inside = f"{length.text(2 * radius.value, '.4g')} across and {length.text(height.value, '.4g')} high"
    return [["Can", f"{code}, whose food is taken as {inside}"]]


def layer_words(description: Description) -> str:
    if [wall.place for wall in description.walls] in ([], ["wall"]):
        return "one layer, in perfect contact" if description.walls else "none"
    counts = (f"{name}: {len(walls)}" for name, walls in description.layers.items())
    return f"layers in perfect contact ({', '.join(counts)})"


def _body_assumptions(description: Description) -> Iterator[Assumption]:
    sample, walls, heater = description.sample, description.walls, description.heater
    if description.wall_heating:
        yield "The wall's thickness, k and heat capacity hold under pressure", "State each with a wider ±."
    if not walls and not heater:
        remedy = "needs [wall]." if sample.shape != "brick" else "is not supported around a brick."
        yield (
            "No wall: nothing around the sample holds heat",
            f"A metal can or a thin pouch hardly matters. A thick holder {remedy}",
        )
    elif walls and not any(quantity.inferred for wall in walls for quantity in wall.stated.values()):
        yield "The wall's thickness and properties are exact", "Give each a ±."
    if any(wall.is_gas for wall in walls):
        yield "A layer of gas only conducts", "Radiation, convection and steam carry more. Give its k a wide ±."
    if sample.shape == "cylinder" and not sample.is_finite:
        remedy = "Use a needle of 25 diameters or more, and short pulses." if heater else "State the `length`."
        yield "Infinite length: no heat passes the ends", remedy
    if sample.shape == "slab":
        yield "Infinite breadth: no heat passes the edges", "Describe a brick or a short cylinder."
    if any(
        not any(quantity.inferred for quantity in flux.quantities)
        for run in description.runs
        for flux in run.fluxes.values()
    ):
        yield f"The {'power' if heater else 'flux'} is exact", "Give it a ±. Its error passes into k."
    if description.pressurised and not any(sample.shrinking):
        if sample.shrinks == "lengthwise" and not sample.is_finite:
            yield f"The {sample.axes[0].size} holds under pressure", 'A free sample needs shrinks = "evenly".'
        else:
            yield "No shrinking under pressure", "State `shrinks`, with a `material` or a table of densities."
    if not any(size.inferred for run in description.runs for size in run.sizes):
        yield "The size is exact", "Give it a ±. An error of 1 % is about 2 % in k."


def _material_assumptions(description: Description) -> Iterator[Assumption]:
    sample = description.sample
    if sample.material is None and not sample.over_temperature:
        ignored = "temperature and pressure" if sample.is_constant and description.pressurised else "temperature"
        yield f"The density and specific heat ignore {ignored}", 'For a moist food, add material = "water-like".'
    if not description.conductivity.follows_temperature:
        yield "k ignores temperature", 'Set temperature_slope = "unknown", or "curve".'
    if sample.heating_curve and sample.heating_curve.solids:
        yield (
            "Under pressure, the food acts as a mixture of water and solids",
            "State a table of `compression_heating`.",
        )
    elif sample.heating_curve:
        remedy = "Water hardly heats near 4 °C, so a cold fat needs a table of `compression_heating`."
        yield "Compression heating is a smooth multiple of water's", remedy
    if sample.density is None or sample.specific_heat is None:
        yield "The density and specific heat are exactly water's", 'Use "water-like", and give each with a ±.'
        return
    tables = {"density": sample.density, "specific heat": sample.specific_heat}
    if exact := [name for name, table in tables.items() if not any(entry.inferred for entry in table.entries)]:
        yield (
            f"The {' and '.join(exact)} {'are' if len(exact) > 1 else 'is'} exact",
            "Add a ±. Any error passes into k.",
        )
