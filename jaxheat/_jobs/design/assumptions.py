"""What a design took for granted, in sentences, each with how much the band depends on it."""

from collections.abc import Iterator
from functools import partial

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.design import stand_ins, variants
from jaxheat._jobs.design.band import LinearPosterior
from jaxheat._jobs.design.study import DesignStudy
from jaxheat._jobs.design.text import band_change
from jaxheat._results.labels import display_unit, label
from jaxheat._runtime.quantity import Quantity

_CORRELATION = 60.0  # s: the correlation time that is tried in place of independent readings
_HEAT_TRANSFER_FACTOR = 4.0  # an unknown h is tried this much lower and higher


def assumptions(description: Description, study: DesignStudy) -> Iterator[str]:
    planned_sd = study.planned_posterior.log_sd().mean()

    def compared(posterior: LinearPosterior) -> str:
        return band_change(1 - posterior.log_sd().mean() / planned_sd)

    def with_h_times(factor: float) -> str:
        linear = study.edited(partial(variants.with_unknown_heat_transfer, factor=factor))
        return compared(study.posterior_from(study.rows_by_run(linear)))

    quantities = description.quantities()
    if ordinary := [name for name, quantity in quantities.items() if quantity.ordinary and not quantity.unknown]:
        exactly = compared(study.posterior_from(study.run_rows, dict.fromkeys(ordinary, 0.0)))
        yield (
            "What is typed without a ± has its ordinary tolerance, as in a fit, and so have the probes' lags and "
            f"gains. If all were known exactly, the band would be {exactly}."
        )
    used = {column: sensor for column, sensor in enumerate(study.sensors) if sensor.noise.name in quantities}
    if unknown := {column: sensor for column, sensor in used.items() if sensor.noise.unknown}:
        levels = ", ".join(
            f"{sensor.noise.value:.2g} K for {sensor.name}"
            + (" (the scatter in its log)" if stand_ins.scatter(description, column) else "")
            for column, sensor in unknown.items()
        )
        noisier = compared(study.with_noise_times(2))
        yield f"The noise is not stated, and is taken as {levels}. With twice the noise the band would be {noisier}."
    if any(sensor.correlation.unknown for sensor in used.values()):
        correlated_sensors = {
            column: stand_ins.with_unknown_correlation(sensor, _CORRELATION) for column, sensor in used.items()
        }
        correlated = compared(study.posterior_from(study.rows_by_run(study.linear, correlated_sensors)))
        yield (
            "Readings with no stated `correlation` are taken as independent. Real residuals seldom are: if they were "
            f"correlated over {_CORRELATION:g} s, the band would be {correlated}."
        )
    if spare_offsets := {
        quantity.name: quantity.sd for quantity in study.linear.nuisances if variants.is_spare_offset(quantity.name)
    }:
        yield (
            f"A typed `outside` is taken as exact. If it is logged instead, that probe's offset of "
            f"± {max(spare_offsets.values()):g} K is inferred too, and the band would be "
            f"{compared(study.posterior_from(study.run_rows, spare_offsets))}."
        )
    unknown_h = {h.name: h for run in description.runs for h in run.coefficients.values() if h.unknown}
    if unknown_h:
        values = ", ".join(
            _with_unit(h, study.logged_h.get(name, h.value)) + (" (from the logs)" if name in study.logged_h else "")
            for name, h in unknown_h.items()
        )
        lower, higher = with_h_times(1 / _HEAT_TRANSFER_FACTOR), with_h_times(_HEAT_TRANSFER_FACTOR)
        yield (
            f"The heat transfer coefficient is unknown, and is taken to be near {values}. If it were "
            f"{_HEAT_TRANSFER_FACTOR:g} times lower the band would be {lower}, and if as much higher, {higher}."
        )
    mentioned = {
        *unknown_h,
        *(quantity.name for sensor in used.values() for quantity in (sensor.noise, sensor.correlation)),
    }
    # An initial profile cannot be stated, so no guess is asked for.
    mentioned |= {quantity.name for run in description.runs for quantity in run.initial_profile}
    if curve := description.sample.heating_curve:
        mentioned |= {quantity.name for quantity in curve.quantities}
    for name, quantity in quantities.items():
        if quantity.unknown and not quantity.defaulted and name not in mentioned:
            near = _with_unit(quantity, quantity.value)
            yield f"{label(name)} is unknown, and is taken to be near {near}. State a guess."
    yield from filter(None, [study.prior.caveat])


def _with_unit(quantity: Quantity, value: float) -> str:
    unit = display_unit(quantity.kind.si, quantity)
    return f"{float(f'{unit.show(value):.3g}'):g} {unit.symbol}".strip()
