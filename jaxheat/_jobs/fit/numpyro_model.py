"""The model, for users' own kernels."""

from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors.recorded import PriorFunction
from jaxheat._experiment.priors.user_defined import with_user_prior
from jaxheat._inference.prepare import prepare
from jaxheat._jobs.fit.fittable import check_fittable
from jaxheat._model.numpyro_model import Model, build_model, without_padding
from jaxheat._model.resolution import choose_resolution, typical_scenarios
from jaxheat._runtime.precision import require_float64


def numpyro_model(experiment: Experiment, *, prior: PriorFunction | None = None) -> Model:
    """The experiment's NumPyro model: a callable of no arguments, for any kernel and for `Predictive`.

    It has a `conductivity` site, a site for each inferred quantity, and `run.<n>.readings.<sensor>`.
    `prior` replaces the file's prior on k, as in `fit`. It needs float64.
    """
    require_float64("jaxheat.numpyro_model")
    description = with_user_prior(describe(experiment), prior)
    if any(run.readings is None for run in description.runs):
        choices = [choose_resolution(description, run, typical_scenarios(description, run)) for run in description.runs]
        return without_padding(build_model(description, [choice.resolution for choice in choices]), description)
    check_fittable(description)
    return without_padding(prepare(description).model, description)
