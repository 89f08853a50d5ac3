"""A fit's progress on disk, and the checks that it belongs to the fit that resumes it."""

import hashlib
import json
import time
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from jaxheat._cache.software import SOURCE
from jaxheat._core.errors import InputError
from jaxheat._core.files import OWN_FOLDER, replacing
from jaxheat._core.log import log
from jaxheat._description.description import Description
from jaxheat._experiment.document import logs, to_document
from jaxheat._fit.archive import read_archive, write_archive
from jaxheat._fit.prepare import Found
from jaxheat._fit.stopping import Progress, Request
from jaxheat._kernels.bends import Bend
from jaxheat._kernels.independence import Adaptation, Batch
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.proposal import Proposal, StudentT
from jaxheat._kernels.warp import Warp

_LEAST_SECONDS, _WORK_PER_SAVE = 1.0, 20  # between saves, and as a multiple of the time that one takes
_AFRESH = "Run the fit without --resume to start again."


class Saved(NamedTuple):
    request: Request
    found: Found | None = None
    progress: Progress | None = None
    running: bool = False  # false once the sampling has ended


_RECORDS = (Saved, Request, Found, Mode, Progress, Adaptation, Batch, Proposal, StudentT, Warp, Bend)


class Checkpoint:
    """When it is saved depends on the clock, but the draws do not."""

    def __init__(self, folder: Path, description: Description) -> None:
        self.folder, self.path = folder, folder / OWN_FOLDER / "checkpoint.npz"
        self._previous = self.path.with_name("checkpoint.previous.npz")
        self._identity = _identity(description)
        self._due, self._has_warned = 0.0, False

    def load(self) -> Saved | None:
        if not self.path.exists() and not self._previous.exists():
            if (self.folder / "result.nc").exists():
                raise InputError(
                    f"{self.folder}: the result here has no checkpoint, so it cannot be resumed. {_AFRESH}"
                )
            return None
        if (stored := self._newest_whole()) is None:
            raise InputError(f"{self.path}: this checkpoint is damaged, or is another version's. {_AFRESH}")
        path, identity, saved = stored
        changed = [key for key, each in self._identity.items() if identity.get(key) != each]
        if changed:
            raise InputError(
                f"{self.folder}: cannot resume, since {' and '.join(changed)} changed after this fit began. "
                f"Undo the change, or choose another --out. {_AFRESH}"
            )
        if path != self.path:
            log.warning(f"{self.path} is damaged or missing, so the fit goes on from the checkpoint before it.")
            path.replace(self.path)
        return saved

    def start_afresh(self) -> None:
        """Set an unfinished fit's checkpoint aside, and say so."""
        if stored := self._newest_whole():
            path, _, saved = stored
            if saved.running or not (self.folder / "result.nc").exists():
                kept = path.replace(self.path.with_name("checkpoint.unfinished.npz"))
                log.warning(
                    f"{self.folder} holds an unfinished fit, and without --resume this one starts again. To go on "
                    f"with that one, press Ctrl-C, move {kept} to {self.path.name}, and add --resume."
                )
        for path in (self.path, self._previous):
            path.unlink(missing_ok=True)

    def _newest_whole(self) -> tuple[Path, dict[str, Any], Saved] | None:
        for path in (self.path, self._previous):
            with suppress(Exception):  # zip, NumPy and JSON each have their ways to fail
                stored = read_archive(path, _RECORDS)
                return path, dict(stored["identity"]), stored["saved"]
        return None

    def save(self, state: Saved, urgent: bool = False) -> None:
        began = time.monotonic()
        if began < self._due and not urgent:
            return
        try:
            moves = {self.path: self._previous} if self.path.exists() else {}
            with replacing([self.path], in_the_way=lambda: moves) as (draft,):
                write_archive(draft, {"identity": self._identity, "saved": state})
        except InputError as error:  # the disk may have room again by the end
            if not self._has_warned:
                log.warning(f"{error} The fit goes on, and --resume would start from the last checkpoint written.")
            self._has_warned = True
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_SAVE * (now - began))


def _identity(description: Description) -> dict[str, Any]:
    """By meaning, so that a moved folder or a reworded comment is no change."""
    document, readings = to_document(description), hashlib.sha256()
    document["conductivity"].pop("assumed", None)
    for run in description.runs:
        for columns in logs(run).values():
            for column in columns.values():
                readings.update(column.tobytes())
    return {
        "the experiment": json.dumps(document, sort_keys=True),
        "a log's readings": readings.hexdigest(),
        "the software": _software(),
    }


@cache
def _software() -> str:
    """Draws of two versions of the model must not be pooled, whatever their version numbers."""
    return hashlib.sha256((version("jax") + version("numpyro") + SOURCE).encode()).hexdigest()
