"""Draws of k from its prior, to be shown beside the posterior. They need no further compilation."""

import numpy as np

from jaxheat._conductivity.paper.marginal import prior_curves
from jaxheat._description.description import Description
from jaxheat._experiment.priors import paper_setting
from jaxheat._model.posterior import smooth_terms
from jaxheat._model.smooth import draw_log_ratios

_DRAWS = 1024


def prior_conductivity(description: Description, rng: np.random.Generator) -> np.ndarray:
    """[draw, entry]."""
    if description.conductivity.prior == "paper":
        return prior_curves(paper_setting(description), _DRAWS)
    k = description.conductivity.atmospheric
    first = np.exp(rng.normal(k.loc, k.scale, (_DRAWS, 1))) if k.inferred else np.full((_DRAWS, 1), k.value)
    terms = smooth_terms(description)
    return first if terms is None else first * np.exp(draw_log_ratios(terms, _DRAWS, rng))
