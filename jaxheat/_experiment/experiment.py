"""The experiment that users hold, from a file or from code."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path

from jaxheat._experiment.build import parse
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.schema.toml_text import read_document
from jaxheat._experiment.tolerances import with_tolerances
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import InputError

Keys = Document


class Experiment:
    """A checked experiment. The arguments are the sections of an experiment file, with the same keys.

    A run's `log` may also be a DataFrame, an array [row, column], or a mapping from headings to arrays:
    `{"time [s]": t, "centre [°C]": T}`.
    A value without ± has an ordinary tolerance, unless `exact` says that the description is true to the letter.
    Raises `InputError` with every fault that it finds.
    """

    def __init__(
        self,
        *,
        sample: Keys,
        sensor: Sequence[Keys],
        run: Sequence[Keys],
        wall: Keys | None = None,
        surface: Keys | None = None,
        conductivity: Keys | None = None,
        numerics: Keys | None = None,
        inactivation: Keys | None = None,
        heater: Keys | None = None,
        about: Keys | None = None,
        exact: bool | None = None,
    ) -> None:
        document = {"sample": sample, "surface": surface or {}, "sensor": sensor, "run": run}
        document |= {"conductivity": conductivity or {}, "numerics": numerics or {}}
        optional = {"wall": wall, "heater": heater, "inactivation": inactivation, "about": about}
        document |= {name: keys for name, keys in optional.items() if keys is not None}
        self._typed = parse(document if exact is None else {"exact": exact} | document, "experiment", Path())

    @cached_property
    def _description(self) -> Description:
        return with_tolerances(self._typed)

    def __repr__(self) -> str:
        typed = self._typed
        return (
            f"<jaxheat.Experiment: {typed.sample.shape}, {len(typed.sensors)} sensor(s), {len(typed.runs)} run(s), "
            f"{typed.prior.name} prior>"
        )


def load(path: str | PathLike[str], *, data: str | PathLike[str] | Keys | None = None) -> Experiment:
    """Read an experiment file and its logs.

    `data` gives a one-run experiment its log, in place of `log` or `duration`.
    """
    file = Path(path)
    document = read_document(file)
    if data is not None:
        runs = document.get("run", [])
        runs = runs if isinstance(runs, list) else [runs]
        if len(runs) != 1 or not isinstance(runs[0], dict):
            raise InputError(f"{file}: run: `--data` needs exactly one [[run]]. Give each run its own `log`.")
        kept = {key: value for key, value in runs[0].items() if key not in ("duration", "interval")}
        document["run"] = [kept | {"log": Path(data).absolute() if isinstance(data, str | PathLike) else data}]
    return experiment_of(parse(document, str(file), file.parent, file))


def from_document(document: Keys, source: str, folder: Path = Path()) -> Experiment:
    return experiment_of(parse(document, source, folder))


def experiment_of(typed: Description, fitted: Description | None = None) -> Experiment:
    """An experiment of the description `typed`. `fitted` is that description with a stored result's priors."""
    experiment = Experiment.__new__(Experiment)
    experiment._typed = typed
    if fitted is not None:
        experiment._description = fitted
    return experiment


def describe(experiment: Experiment) -> Description:
    """The experiment's description, with the ordinary tolerances."""
    return _checked(experiment)._description


def describe_as_typed(experiment: Experiment) -> Description:
    """The experiment's description as it was typed, without the ordinary tolerances."""
    return _checked(experiment)._typed


def _checked(experiment: Experiment) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise TypeError(
            f"Expected a jaxheat.Experiment, not {type(experiment).__name__}. Read one with jaxheat.load(path)."
        )
    return experiment
