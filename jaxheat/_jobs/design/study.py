"""A plan and its variants, each linearised once. Other probes, noise levels and durations need no further solve."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description, Run, Sensor
from jaxheat._experiment.solvers import fastest_solver
from jaxheat._jobs.design import stand_ins, variants
from jaxheat._jobs.design.band import Knowledge, curve_prior, knowledge, reduced
from jaxheat._jobs.design.linear import Linear, Stepped, linearise, modes_needed, sizes_for_all, stepped
from jaxheat._jobs.design.traces import thinned

Edit = Callable[[Run], Run]


class Study:
    """`edits` name the variants. Each is made to every run, and a run's rows can then be swapped in alone."""

    def __init__(self, description: Description, edits: Mapping[str, Edit], raised: float | None) -> None:
        """`raised` is a factor on every peak, for a variant whose k and material reach further."""
        described, description = description, stand_ins.with_noise(description)
        self.prior, self.sensors = curve_prior(description), description.sensors
        frame = self.frame = variants.with_spares(replace(description, solver=fastest_solver(description)()))
        planned = [thinned(frame, run) for run in frame.runs]
        modes = modes_needed(frame, self.prior, planned)
        self._planned = stepped(frame, planned, modes)
        self.runs = {name: [edit(run) for run in frame.runs] for name, edit in edits.items()}
        self._variants = {
            name: stepped(frame, (thinned(frame, run) for run in runs), modes)
            for name, runs in self.runs.items()
            if any(new is not old for new, old in zip(runs, frame.runs, strict=True))
        }
        self._higher = _raised(frame, raised) if raised else None
        if higher := self._higher:
            self._variants["raised"] = stepped(higher, (thinned(higher, run) for run in higher.runs), modes)
        self._sizes = sizes_for_all(frame, [self._planned, *self._variants.values()])

        self.from_logs = stand_ins.heat_transfer_in_logs(described)
        self.linear = self.edited(lambda run: run)
        self.parts = self.by_run(self.linear)
        self.knowledge = self.know(self.parts)

    def variant(self, name: str) -> Linear | None:
        """None if the edit applies to no run."""
        runs = self._variants.get(name)
        return None if runs is None else linearise(self.frame, self.prior, self._settled(runs), self._sizes)

    def edited(self, edit: Edit) -> Linear:
        """For an edit that leaves the times and the drives alone."""
        runs = [(rows._replace(run=edit(rows.run)), each) for rows, each in self._settled(self._planned)]
        return linearise(self.frame, self.prior, runs, self._sizes)

    def spread_if_raised(self) -> np.ndarray:
        """At the plan's own pressures."""
        assert self._higher is not None
        prior = curve_prior(self._higher)
        linear = linearise(self._higher, prior, self._settled(self._variants["raised"]), self._sizes)
        known = knowledge(prior, [part * self._scales({}, part) for part in self.by_run(linear)])
        return np.interp(self.prior.pressures, prior.pressures, known.spread())

    def by_run(
        self, linear: Linear, sensors: Mapping[int, Sensor] | None = None, until: Sequence[float] | None = None
    ) -> list[np.ndarray]:
        """Each run's whitened rows, reduced. `sensors` gives the probes that are read, by index, and their noise."""
        sensors, parts = dict(enumerate(self.sensors)) if sensors is None else sensors, []
        for number, end in enumerate(until or [np.inf] * len(self.frame.runs)):
            traces = [trace for (run, _), trace in linear.traces.items() if run == number]
            rows = [
                trace.whitened(sensors[trace.column], self.frame.model_error, end)
                for trace in traces
                if trace.column in sensors
            ]
            parts.append(reduced(np.vstack([np.zeros(traces[0].jacobian.shape[1]), *rows])))
        return parts

    def with_noise_times(self, factor: float) -> Knowledge:
        sensors = (replace(each, noise=replace(each.noise, value=factor * each.noise.value)) for each in self.sensors)
        return self.know(self.by_run(self.linear, dict(enumerate(sensors))))

    def know(self, parts: Iterable[np.ndarray], sds: Mapping[str, float] | None = None) -> Knowledge:
        """`sds` replace those of some nuisances' priors."""
        rows = np.vstack(list(parts))
        return knowledge(self.prior, [rows * self._scales(sds or {}, rows)])

    def _scales(self, sds: Mapping[str, float], rows: np.ndarray) -> np.ndarray:
        scales = np.ones(rows.shape[1])
        for index, each in enumerate(self.linear.nuisances):
            if each.name in sds or variants.is_spare_offset(each.name):
                scales[index] = sds.get(each.name, 0.0) / each.scale
        return scales

    def _settled(self, runs: Stepped) -> Stepped:
        """With h as the logs show it."""

        def settle(run: Run) -> Run:
            return run.with_drives(lambda drive: drive.with_entries(self.from_logs))

        return [(rows._replace(run=settle(rows.run)), each) for rows, each in runs]


def _raised(frame: Description, factor: float) -> Description:
    runs, sample = tuple(variants.with_peak(run, factor * variants.peak(run)) for run in frame.runs), frame.sample
    if heating := sample.heating_curve:
        sample = replace(sample, heating_curve=replace(heating, highest=factor * heating.highest))
    return replace(frame, sample=sample, runs=runs)
