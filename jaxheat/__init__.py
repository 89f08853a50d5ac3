"""A food's thermal conductivity under pressure, with its uncertainty, from thermocouple logs."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from jaxheat._version import __version__

if TYPE_CHECKING:
    from jaxheat._design import Design
    from jaxheat._errors import InputError
    from jaxheat._experiment.experiment import Experiment, load
    from jaxheat._kernels.twalk import TWalk
    from jaxheat._model.gmrf.distributions import TruncatedGMRF
    from jaxheat._prediction import Prediction
    from jaxheat._result import Result, open_result
    from jaxheat._workflows.design import design
    from jaxheat._workflows.examples import example
    from jaxheat._workflows.fit import fit
    from jaxheat._workflows.gradcheck import gradcheck
    from jaxheat._workflows.predict import predict
    from jaxheat._workflows.prepare import numpyro_model
    from jaxheat._workflows.simulate import forward, simulate
    from jaxheat._workflows.to_arviz import to_arviz

del TYPE_CHECKING

__all__ = [
    "Design",
    "Experiment",
    "InputError",
    "Prediction",
    "Result",
    "TWalk",
    "TruncatedGMRF",
    "__version__",
    "design",
    "example",
    "fit",
    "forward",
    "gradcheck",
    "load",
    "numpyro_model",
    "open_result",
    "predict",
    "simulate",
    "to_arviz",
]

# Each name is imported on first use, so that `--help` and bad input never wait for JAX.
_HOMES = {
    "Design": "_design",
    "Experiment": "_experiment.experiment",
    "InputError": "_errors",
    "Prediction": "_prediction",
    "Result": "_result",
    "TWalk": "_kernels.twalk",
    "TruncatedGMRF": "_model.gmrf.distributions",
    "design": "_workflows.design",
    "example": "_workflows.examples",
    "fit": "_workflows.fit",
    "forward": "_workflows.simulate",
    "gradcheck": "_workflows.gradcheck",
    "load": "_experiment.experiment",
    "numpyro_model": "_workflows.prepare",
    "open_result": "_result",
    "predict": "_workflows.predict",
    "simulate": "_workflows.simulate",
    "to_arviz": "_workflows.to_arviz",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxheat' has no attribute {name!r}")
    return getattr(_import_module(f"jaxheat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
