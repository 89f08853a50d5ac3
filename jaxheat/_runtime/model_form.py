"""The parameterisations in which a sampler can request a model."""

from typing import NamedTuple


class Parameterisation(NamedTuple):
    """A parameterisation. All give the same posterior, and a model may ignore the request. Users get the default."""

    integrated: bool = False  # a hyperparameter is integrated out, and drawn afterwards
    masked: bool = False  # a bounded site keeps its plain coordinates under a mask, in place of a bijection
    standardised: bool = False  # scalars are sampled as z-scores, whose prior is a standard normal


MODE_SEARCH_FORM = Parameterisation(
    integrated=True, standardised=True
)  # the one in which the posterior's modes are searched for
