"""A fit that keeps a checkpoint in its folder, and can go on from one."""

from pathlib import Path
from typing import Any

from jaxheat._core.errors import InputError
from jaxheat._core.log import log
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._fit.checkpoint import Checkpoint, Saved
from jaxheat._fit.prepare import Found
from jaxheat._fit.result import Result
from jaxheat._fit.run import run_fit
from jaxheat._fit.stopping import Progress, Request
from jaxheat._report import folder as report_folder


def fit_in(folder: Path, experiment: Experiment, options: dict[str, Any], resume: bool) -> Result:
    """Call it with the folder locked. A resumed fit takes from its checkpoint whatever `options` leave out."""
    report_folder.check(folder, report_folder.FIT)
    checkpoint = Checkpoint(folder, describe(experiment))
    saved = checkpoint.load() if resume else None
    if saved is None:
        if resume:
            log.info(f"There is nothing to resume in {folder}, so the fit starts from the beginning")
        checkpoint.start_afresh()
        saved = Saved(Request(**options))
    else:
        saved = saved._replace(request=_continuing(saved.request, options, folder))
        log.info("Resuming from the checkpoint")
    latest = saved._replace(running=True)

    def report(found: Found, progress: Progress | None) -> None:
        nonlocal latest
        latest = Saved(saved.request, found, progress, running=True)
        checkpoint.save(latest, urgent=progress is None)

    checkpoint.save(latest, urgent=True)
    try:
        result = run_fit(describe(experiment), saved.request, saved.found, saved.progress, report)
        latest = latest._replace(running=False)
        return result
    finally:  # also after Ctrl-C
        checkpoint.save(latest, urgent=True)


def _continuing(earlier: Request, options: dict[str, Any], folder: Path) -> Request:
    for key in ("kernel", "seed"):
        if options.get(key, getattr(earlier, key)) != getattr(earlier, key):
            raise InputError(
                f"{folder}: cannot resume with --{key} changed to {options[key]}, since this fit began with "
                f"{getattr(earlier, key)}. Leave --{key} out, or run the fit without --resume to start again."
            )
    # A new aim is not held to the old budget.
    if options.get("ess", earlier.ess) != earlier.ess:
        earlier = earlier._replace(max_steps=None)
    return earlier._replace(**options)
