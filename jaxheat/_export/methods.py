"""A paragraph for a paper's methods, from what the fit really did."""

import json
from collections.abc import Iterator

from jaxheat._core.errors import printable
from jaxheat._description.description import Description
from jaxheat._export.content import Content
from jaxheat._report.sample import layer_words, surface_words
from jaxheat._results.labels import as_stated, label
from jaxheat._results.view import View

CITATION = (
    "Capistrán and Infante del Río, Estimating a pressure dependent thermal conductivity coefficient with "
    "applications in food technology."
)
_KERNELS = {
    "auto": "an importance Markov chain (Andral, Douc, Marival and Robert, 2024)",
    "twalk": "the t-walk (Christen and Fox, 2010)",
    "nuts": "the No-U-Turn sampler (Hoffman and Gelman, 2014)",
}


def methods(content: Content) -> str:
    view = content.view
    sentences = [*_experiment(view), *_model(view.description), *_inference(view), *content.caveats]
    return printable(" ".join(" ".join(sentences).split())) + f"\n\n{CITATION}\n"


def _experiment(view: View) -> Iterator[str]:
    description = view.description
    runs, sample, product = description.runs, description.sample, description.record.about.get("product")
    readings = sum(int(description.fitted_rows(run).sum()) for run in runs)
    yield (
        f"The thermal conductivity k{f' of {product}' * bool(product)} was inferred from {readings:,} temperature "
        f"readings in {len(runs)} run{'s' * (len(runs) > 1)}, with jaxheat "
        f"{json.loads(view.tree.attrs['versions'])['jaxheat']}, which builds on the Bayesian method of Capistrán and "
        "Infante del Río."
    )
    stated = [*runs[0].sizes, *(each.entries[0] for each in sample.properties if len(each.entries) == 1)]
    values = "; ".join(f"{label(each.name).lower()} {as_stated(each, view.units)}" for each in stated)
    material = f", with {'the properties of water' if sample.material == 'water' else 'water-like properties'} (IAPWS)"
    yield f"The sample was taken as a {sample.body}{material * bool(sample.material)} ({values})."
    yield f"Its wall or layers: {layer_words(description)}. Its surface: {surface_words(description)}."


def _model(description: Description) -> Iterator[str]:
    heating = " + α T dP/dt" * any(run.pressure_changes for run in description.runs)
    flux = " + q" * any(run.fluxes for run in description.runs)
    yield (
        f"Heat flow followed ρ Cp ∂T/∂t = ∇·(k ∇T){heating}, with k ∂T/∂n = h (T_out − T){flux} on each face. This was "
        f"solved by Crank–Nicolson steps in time and {description.solver.words} in space."
    )
    correlated = any(each.correlation.inferred or each.correlation.value for each in description.sensors)
    yield f"Each probe's noise was Gaussian, and {'correlated as exp(−Δt/τ)' if correlated else 'independent'}."
    yield (
        f"k had jaxheat's `{description.prior.name}` prior."
        if len(description.entries.pressures) > 1
        else "One k held at every pressure."
    )
    if description.conductivity.follows_temperature:
        yield "It was allowed to change with the temperature."
    if description.conductivity.between_runs:
        yield f"Each specimen's ln k was normal about that of {'its group' if description.groups else 'the food'}."


def _inference(view: View) -> Iterator[str]:
    summary, (chains, draws, _) = view.summary, view.tree["posterior"]["conductivity"].shape
    ess, r_hat = (summary[key] or float("nan") for key in ("min_ess", "max_rhat"))
    yield (
        f"The posterior of k and {len(summary['parameters'])} other unknowns was sampled by "
        f"{_KERNELS.get(summary['kernel'], summary['kernel'])}, in {chains} chains of {draws:,} draws. The least "
        f"effective sample size was {ess:.0f}, and the largest R-hat {r_hat:.3f}. k is reported at "
        f"{view.at_temperature}, with central 95 % intervals."
    )
