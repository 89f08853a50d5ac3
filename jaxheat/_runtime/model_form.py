"""The forms in which a model can be put to a kernel."""

from typing import NamedTuple


class Form(NamedTuple):
    """Every form is the same posterior, and a model may ignore the request. The default is the one that users get."""

    integrated: bool = False  # a hyperparameter is integrated out, and drawn afterwards
    masked: bool = False  # a bounded site keeps its plain coordinates under a mask, in place of a bijection
    standardised: bool = False  # scalars are sampled as scores, whose prior is a standard normal


SEARCHED = Form(integrated=True, standardised=True)  # the modes lie in its coordinates
