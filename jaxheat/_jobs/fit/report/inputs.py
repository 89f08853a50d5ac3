"""The section that says what was fitted, and by what."""

import json

import numpy as np

from jaxheat._experiment.description.sample import Sample
from jaxheat._results.diagnostics import arviz
from jaxheat._results.labels import as_stated, label
from jaxheat._results.report.page import Block, PageSection
from jaxheat._results.report.sample import can_rows, layer_words, surface_words
from jaxheat._results.tables import TextTable
from jaxheat._results.view import View
from jaxheat._runtime.display import DisplayUnits
from jaxheat._version import __version__

_MOST_QUANTITIES = 200  # a typed table can have thousands of points


def inputs(view: View) -> PageSection:
    description = view.description
    k = description.prior.scalars(description).get("k")
    named = {"k at atmospheric pressure": k} if k else {}
    named |= {label(name): each for name, each in description.quantities().items() if not each.spread}
    stated = [[name, as_stated(each, view.units)] for name, each in named.items()]
    blocks: list[Block] = [
        _model(view),
        _runs(view),
        TextTable(
            "Quantities, as stated or by default", ["Quantity", "Value (± is one sd)"], stated[:_MOST_QUANTITIES], 2
        ),
    ]
    if len(stated) > _MOST_QUANTITIES:
        blocks.append(f"result.nc holds the other {len(stated) - _MOST_QUANTITIES}.")
    return PageSection("Inputs and versions", [*blocks, _provenance(view)])


def _model(view: View) -> TextTable:
    description = view.description
    sample, conductivity, solver = description.sample, description.conductivity, description.solver
    sizes = {solver.size_key: solver.size, "steps": solver.steps}
    pieces = f", {conductivity.pieces} pieces" * bool(description.prior.default_pieces and len(view.entries) > 1)
    rows = [
        ["Shape", sample.body + ", infinitely long" * (sample.shape == "cylinder" and not sample.is_finite)],
        *can_rows(description),
        ["Wall", layer_words(description)],
        ["Properties", _properties(sample, view.units)],
        *_composition(sample),
        *[["Compression heating", _heating(sample)]] * description.pressure_varies,
        ["Shrinks under pressure", "no" if sample.is_constant else sample.shrinks or "no"],
        ["Surface", surface_words(description)],
        ["k varies with temperature", "yes" if conductivity.follows_temperature else "no"],
        ["Tolerances", "only those that were stated" if description.exact else "ordinary ones, where none was stated"],
        ["Prior on k", description.prior.name + pieces],
        ["Solver", ", ".join([solver.name, *(f"{count} {words}" for words, count in sizes.items() if count)])],
        *([f"Probe #{number}", sensor.name] for number, sensor in enumerate(description.sensors, 1)),
    ]
    return TextTable("Model", ["Item", "Setting"], rows, 2)


def _properties(sample: Sample, units: DisplayUnits) -> str:
    if sample.material == "water":
        return "water, from IAPWS at the local temperature"
    if sample.material:
        changing = "as those of water and solids" if any(sample.solids) else "as water's do"
        return f"water-like: its own at 0.1 MPa and {units.temperature.text(sample.reference)}, changing {changing}"
    along = ["pressure"] * (not sample.is_constant) + ["temperature"] * bool(sample.over_temperature)
    return f"tables over {' and '.join(along)}" if along else "constant"


def _composition(sample: Sample) -> list[list[str]]:
    shares = [
        f"{name} {share:g}{f' ± {sd:g}' * bool(sd)} %" for name, (share, sd) in (sample.composition or {}).items()
    ]
    return [["Composition", f"{', '.join(shares)}. It gives the density and specific heat"]] * bool(shares)


def _heating(sample: Sample) -> str:
    if sample.heating_curve and sample.heating_curve.solids:
        return "that of water and solids, inferred over pressure"
    if sample.heating_curve:
        return "water's, times an inferred curve over pressure"
    if stated := sample.expansion or sample.compression_heating:
        return f"from `{stated.name}`"
    return "water's" if sample.material else "none"


def _runs(view: View) -> TextTable:
    rows, (time, temperature, _) = [], view.units
    for number, run in enumerate(view.description.runs, 1):
        pressures = run.pressure.before(run.elapsed) / 1e6
        outside = np.array([temperature.show(each.at(run.elapsed)) for each in run.outsides.values()])
        spans = (
            dict.fromkeys(f"{x:.1f}" for x in (each.min(), each.max())) if each.size else ["none"]
            for each in (pressures, outside)
        )
        window = f"{time.show(run.ignore_before):.6g} to {time.show(run.duration):.6g}"
        rows.append([str(number), f"{len(run.times):,}", window, *(" to ".join(s) for s in spans)])
    return TextTable(
        "Runs", ["Run", "Rows", f"Fitted [{time.symbol}]", "Pressure [MPa]", f"Outside [{temperature.symbol}]"], rows, 0
    )


def _provenance(view: View) -> TextTable:
    attrs = view.tree.attrs
    chains, draws, _ = view.tree["posterior"]["conductivity"].shape
    rows = [
        ["Kernel", view.summary["kernel"]],
        *([key.capitalize(), str(attrs[key])] for key in ("seed", "steps", "device")),
        ["Stored draws", f"{draws:,} in each of {chains} chains" if chains > 1 else f"{draws:,} in one chain"],
        ["Fitted by", ", ".join(f"{name} {number}" for name, number in json.loads(attrs["versions"]).items())],
        ["Report by", f"jaxheat {__version__}, arviz {arviz().__version__}"],
    ]
    return TextTable("Sampling and software", ["Item", "Value"], rows, 2)
