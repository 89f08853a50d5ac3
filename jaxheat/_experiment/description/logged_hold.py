"""The hold of a retort's own log, and that log with its hold made longer or shorter at the end."""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive
from jaxheat._experiment.description.hold import Hold, find_hold, with_hold
from jaxheat._experiment.description.plateaus import LAST_SHARE, hottest_plateau
from jaxheat._experiment.description.run import Run


def is_logged(run: Run) -> bool:
    return any(drive.logged for drive in run.drives.values())


def any_hold(run: Run) -> Hold | None:
    """The hold of a typed or a logged run. A logged pressure cycle has none, nor has a log with a clock offset."""
    if not is_logged(run):
        return find_hold(run)
    pressure_cycles = np.ptp(run.pressure.during(run.duration)) > TRANSDUCER_NOISE
    if (
        pressure_cycles
        or not run.outsides
        or any(drive.logged and drive.logged.clocks for drive in run.drives.values())
    ):
        return None
    hottest = max(run.outsides, key=lambda key: run.drives[key].during(run.duration).max())
    plateau = hottest_plateau(run.drives[hottest], run.duration)
    hold = Hold(hottest, plateau.start, plateau.end, plateau.start, plateau.dip, 1, 1)
    return hold if hold.length > 0 else None


def end_level(run: Run, hold: Hold) -> float:
    """The drive's value at the end of the hold, which is where time is added."""
    drive = run.drives[hold.drive]
    return hottest_plateau(drive, run.duration).last_level if is_logged(run) else float(drive.before(hold.end))


def with_any_hold(run: Run, hold: Hold, length: float) -> Run:
    """A typed or a logged run, with its hold made `length` long."""
    if not is_logged(run):
        return with_hold(run, hold, length)
    change, drives = length - hold.length, {}
    for key, drive in run.drives.items():
        if drive.logged:
            level = end_level(run, hold) if key == hold.drive else float(drive.before(hold.end))
            drives[key] = _spliced(drive, hold.end, change, level)
        else:  # a typed change, as of h, may be timed a little before the log shows the steam going off
            pivot = hold.end - LAST_SHARE * hold.length
            moved = np.where(drive.times < pivot, np.minimum(drive.times, pivot + change), drive.times + change)
            drives[key] = replace(drive, times=moved.clip(0))
    return replace(run, drives=drives, times=np.array([0.0, run.duration + change]))


def _spliced(drive: Drive, end: float, change: float, level: float) -> Drive:
    """The drive with `change` seconds at `level` put in at `end`. A negative `change` is cut out before `end`."""
    leaves, resumes = min(end, end + change), end + change
    before, after = drive.times < leaves, drive.times > end
    times = [leaves, end, resumes, resumes] if change > 0 else [leaves, resumes]

    def spliced(values: np.ndarray, held: float) -> np.ndarray:
        left, right = np.interp([leaves, end], drive.times, values)
        inserted = [left, held, held, right] if change > 0 else [left, right]
        return np.concatenate([values[before], inserted, values[after]])

    return replace(
        drive,
        times=np.concatenate([drive.times[before], times, drive.times[after] + change]),
        values=spliced(drive.values, level + (drive.logged.offset.value if drive.logged else 0.0)),
        slopes=None if drive.slopes is None else spliced(drive.slopes, 0.0),
    )
