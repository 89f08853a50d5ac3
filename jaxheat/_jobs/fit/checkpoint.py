"""A fit's progress on disk, and the checks that it belongs to the fit that resumes it."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.stored import log_columns_of, to_document
from jaxheat._inference.prepare import MapEstimate
from jaxheat._inference.sampling.driver import Progress
from jaxheat._inference.sampling.request import Request
from jaxheat._jobs.fit.archive import read_archive, write_archive
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import OWN_FOLDER, replacing
from jaxheat._runtime.log import log

_LEAST_SECONDS = 1.0  # between saves
_WORK_PER_SAVE = 20  # the least time between saves, over the time that one takes
_START_AGAIN = "Run the fit without --resume to start again."


class FitState(NamedTuple):
    """All that is needed to go on with a fit."""

    request: Request
    map_estimate: MapEstimate | None = None
    progress: Progress | None = None
    running: bool = False  # false once the sampling has ended
    alternatives: bool = True  # whether rival descriptions are weighed


class Checkpoint:
    """A fit's state in its folder. When it is saved depends on the clock, but the draws do not."""

    def __init__(self, folder: Path, description: Description) -> None:
        self.folder, self.path = folder, folder / OWN_FOLDER / "checkpoint.npz"
        self._previous = self.path.with_name("checkpoint.previous.npz")
        self._identity = _identity(description)
        self._latest, self._due, self._has_warned = FitState(Request()), 0.0, False

    @contextmanager
    def running(self, options: dict[str, Any], resume: bool, alternatives: bool | None) -> Iterator[FitState]:
        """Yield the state that the fit begins from. The latest `update` is saved on leaving, also after Ctrl-C."""
        saved = self._load() if resume else None
        if saved is None:
            if resume:
                log.info(f"There is nothing to resume in {self.folder}, so the fit starts from the beginning")
            self._start_afresh()
            saved = FitState(Request(**options), alternatives=alternatives is not False)
        else:
            if saved.alternatives and alternatives is False:
                raise InputError(
                    f"{self.folder}: cannot resume with --no-alternatives, since this fit weighs them and its verdict "
                    f"rests on them. Leave that out. {_START_AGAIN}"
                )
            weighs = saved.alternatives or bool(alternatives)
            saved = saved._replace(request=self._continuing(saved.request, options), alternatives=weighs)
            log.info("Resuming from the checkpoint")
        self.update(saved, urgent=True)
        try:
            yield saved
            self._latest = self._latest._replace(running=False)
        finally:
            self._save(self._latest, urgent=True)

    def update(self, state: FitState, urgent: bool = False) -> None:
        self._latest = state._replace(running=True)
        self._save(self._latest, urgent or state.progress is None)

    def _continuing(self, earlier: Request, options: dict[str, Any]) -> Request:
        """The earlier request with the new `options`, unless one of them cannot change within a fit."""
        for key in ("kernel", "seed", "chains"):
            began = getattr(earlier, key)
            if options.get(key, began) != began:
                raise InputError(
                    f"{self.folder}: cannot resume with --{key} changed to {options[key]}, since this fit began with "
                    f"{'the default' if began is None else began}. Undo the change. {_START_AGAIN}"
                )
        if options.get("ess", earlier.ess) != earlier.ess:  # a new aim is not held to the old budget
            earlier = earlier._replace(max_steps=None)
        return earlier._replace(**options)

    def _load(self) -> FitState | None:
        if not self.path.exists() and not self._previous.exists():
            if (self.folder / "result.nc").exists():
                raise InputError(
                    f"{self.folder}: the result here has no checkpoint, so it cannot be resumed. {_START_AGAIN}"
                )
            return None
        if (stored := self._newest_readable()) is None:
            raise InputError(f"{self.path}: this checkpoint is damaged, or is another version's. {_START_AGAIN}")
        path, identity, saved = stored
        changed = [key for key, value in self._identity.items() if identity.get(key) != value]
        if changed:
            raise InputError(
                f"{self.folder}: cannot resume, since {' and '.join(changed)} changed after this fit began. "
                f"Undo the change, or choose another --out. {_START_AGAIN}"
            )
        if path != self.path:
            log.warning(f"{self.path} is damaged or missing, so the fit goes on from the checkpoint before it.")
            path.replace(self.path)
        return saved

    def _start_afresh(self) -> None:
        """Set an unfinished fit's checkpoint aside, and say so."""
        if stored := self._newest_readable():
            path, _, saved = stored
            if saved.running or not (self.folder / "result.nc").exists():
                kept = path.replace(self.path.with_name("checkpoint.unfinished.npz"))
                log.warning(
                    f"{self.folder} holds an unfinished fit, and without --resume this one starts again. To go on "
                    f"with that one, press Ctrl-C, move {kept} to {self.path.name}, and add --resume."
                )
        for path in (self.path, self._previous):
            path.unlink(missing_ok=True)

    def _newest_readable(self) -> tuple[Path, dict[str, Any], FitState] | None:
        for path in (self.path, self._previous):
            with suppress(Exception):  # zip, NumPy and JSON each have their ways to fail
                stored = read_archive(path)
                return path, dict(stored["identity"]), stored["saved"]
        return None

    def _save(self, state: FitState, urgent: bool) -> None:
        began = time.monotonic()
        if began < self._due and not urgent:
            return
        try:
            moves = {self.path: self._previous} if self.path.exists() else {}
            with replacing([self.path], in_the_way=moves) as (draft,):
                write_archive(draft, {"identity": self._identity, "saved": state})
        except InputError as error:  # the disk may have room again by the end
            if not self._has_warned:
                log.warning(f"{error} The fit goes on, and --resume would start from the last checkpoint written.")
            self._has_warned = True
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_SAVE * (now - began))


def _identity(description: Description) -> dict[str, Any]:
    """What must not change before a fit is resumed. A moved folder or a reworded comment is no change."""
    document, readings = to_document(description), hashlib.sha256()
    document["conductivity"].pop("assumed", None)
    document.pop("about", None)
    for run in description.runs:
        for columns in log_columns_of(run).values():
            for column in columns.values():
                readings.update(column.tobytes())
    return {
        "the experiment": json.dumps(document, sort_keys=True),
        "the prior": json.dumps(description.prior.record(), sort_keys=True),
        "a log's readings": readings.hexdigest(),
        "the software": _SOFTWARE,
    }


def _software_digest() -> str:
    """A hash of the code, since draws of two versions of the model must not be pooled."""
    package, digest = Path(__file__).parents[2], hashlib.sha256((version("jax") + version("numpyro")).encode())
    for file in sorted(path for path in package.rglob("*") if path.suffix in (".py", ".csv")):
        with suppress(OSError):
            digest.update(file.relative_to(package).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


_SOFTWARE = _software_digest()  # as imported, which an upgrade under a running notebook does not change
