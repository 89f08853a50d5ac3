"""What a design took for granted, in sentences, each with how much the band depends on it."""

from collections.abc import Iterator
from functools import partial

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.design import stand_ins, variants
from jaxheat._jobs.design.band import Knowledge
from jaxheat._jobs.design.study import Study
from jaxheat._jobs.design.text import band_change
from jaxheat._results.labels import display_unit, label
from jaxheat._runtime.quantity import Quantity

_CORRELATION = 60.0  # s
_HEAT_TRANSFER_FACTOR = 4.0


def assumptions(description: Description, study: Study) -> Iterator[str]:
    planned = study.knowledge.spread().mean()

    def band(known: Knowledge) -> str:
        return band_change(1 - known.spread().mean() / planned)

    quantities = description.quantities()
    if ordinary := [name for name, each in quantities.items() if each.ordinary and not each.unknown]:
        exactly = band(study.know(study.parts, dict.fromkeys(ordinary, 0.0)))
        yield (
            "What is typed without a ± has its ordinary tolerance, as in a fit, and so have the probes' lags and "
            f"gains. If all were known exactly, the band would be {exactly}."
        )
    used = {column: sensor for column, sensor in enumerate(study.sensors) if sensor.noise.name in quantities}
    if unknown := {column: sensor for column, sensor in used.items() if sensor.noise.unknown}:
        levels = ", ".join(
            f"{sensor.noise.value:.2g} K for {sensor.name}"
            + " (the scatter in its log)" * bool(stand_ins.scatter(description, column))
            for column, sensor in unknown.items()
        )
        noisier = band(study.with_noise_times(2))
        yield f"The noise is not stated, and is taken as {levels}. With twice the noise the band would be {noisier}."
    if any(sensor.correlation.unknown for sensor in used.values()):
        slow = {column: stand_ins.with_unknown_correlation(sensor, _CORRELATION) for column, sensor in used.items()}
        correlated = band(study.know(study.by_run(study.linear, slow)))
        yield (
            "Readings with no stated `correlation` are taken as independent. Real residuals seldom are: if they were "
            f"correlated over {_CORRELATION:g} s, the band would be {correlated}."
        )
    if spare := {each.name: each.sd for each in study.linear.nuisances if variants.is_spare_offset(each.name)}:
        yield (
            f"A typed `outside` is taken as exact. If it is logged instead, that probe's offset of "
            f"± {max(spare.values()):g} K is inferred too, and the band would be "
            f"{band(study.know(study.parts, spare))}."
        )
    surfaces = {h.name: h for run in description.runs for h in run.coefficients.values() if h.unknown}
    if surfaces:
        values = ", ".join(
            _value(each, study.from_logs.get(name, each.value)) + " (from the logs)" * (name in study.from_logs)
            for name, each in surfaces.items()
        )
        lower, higher = (
            band(study.know(study.by_run(study.edited(partial(variants.with_unknown_heat_transfer, factor=factor)))))
            for factor in (1 / _HEAT_TRANSFER_FACTOR, _HEAT_TRANSFER_FACTOR)
        )
        yield (
            f"The heat transfer coefficient is unknown, and is taken to be near {values}. If it were "
            f"{_HEAT_TRANSFER_FACTOR:g} times lower the band would be {lower}, and if as much higher, {higher}."
        )
    told = {*surfaces, *(each.name for sensor in used.values() for each in (sensor.noise, sensor.correlation))}
    told |= {each.name for run in description.runs for each in run.initial_profile}  # which cannot be stated
    told |= {each.name for each in curve.quantities} if (curve := description.sample.heating_curve) else set()
    for name, each in quantities.items():
        if each.unknown and not each.defaulted and name not in told:
            yield f"{label(name)} is unknown, and is taken to be near {_value(each, each.value)}. State a guess."
    yield from filter(None, [study.prior.caveat])


def _value(quantity: Quantity, value: float) -> str:
    unit = display_unit(quantity.kind.si, quantity)
    return f"{float(f'{unit.show(value):.3g}'):g} {unit.symbol}".strip()
