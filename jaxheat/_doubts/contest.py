"""Every rival against the user's description: all of them to first order, and in full if any stands out."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxheat._core.log import log
from jaxheat._description.description import Description
from jaxheat._doubts.causes import DOUBTS
from jaxheat._doubts.descent import Reach, differences
from jaxheat._doubts.doubt import Doubt, Rival, Trial
from jaxheat._doubts.model import RivalModel, widened
from jaxheat._doubts.plausibility import plausible
from jaxheat._doubts.readings import Readings
from jaxheat._doubts.unknowns import Unknowns
from jaxheat._doubts.weighing import Scales, Start, Weighed, best
from jaxheat._kernels.threads import map_in_threads
from jaxheat._results.rivals import TIE, Alternative

_STANDS_OUT = 2.0  # a log Bayes factor to first order
_WORK = 4e8  # for the full fits, in the manner of `RivalModel.cost`
_MOST_TRIALS = 2
_SLIGHT_MISFIT, _SLIGHT_REACH = 0.3, 3.0  # over the scatter; in sds of the fit's own ln k
_SOLVER_ERROR = 1.5e-4  # of a probe's span


class Standings(NamedTuple):
    alternatives: Sequence[Alternative]  # the best of each cause
    origin: np.ndarray | None  # the ln k that first-order shifts are counted from. None after full fits

    def around(self, log_k: np.ndarray) -> list[Alternative]:
        """With those shifts counted from the posterior's mean, and the best first."""
        shift = 0.0 if self.origin is None else log_k - self.origin
        moved = (each._replace(log_k=each.log_k + shift) for each in self.alternatives)
        return sorted(moved, key=lambda each: -each.log_bayes_factor)


class _Entrant(NamedTuple):
    doubt: Doubt
    rival: Rival
    model: RivalModel
    unknowns: Unknowns
    readings: Readings

    @property
    def bounded(self) -> np.ndarray:
        counts = (len(self.unknowns.best), self.rival.sizes, len(self.rival.trials[0].shapes))
        return np.repeat([False, self.rival.one_sided, False], counts)

    def values(self, scores: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """With the rival's move, and without it."""
        count = len(self.unknowns.best)
        before = self.model.completed(self.unknowns.values(scores[:, :count]))
        return {**before, **self.rival.move(before, scores[:, count:].T)}, before

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.readings.of(self.model.curves(self.values(scores)[0]))

    def scores(self, sizes: np.ndarray, trial: Trial) -> np.ndarray:
        return np.concatenate([self.unknowns.best, sizes, trial.shapes])

    def starts(self, scores: np.ndarray) -> Iterator[Start]:
        """With the rival held there; and with the user's wide unknowns held at their priors' medians."""
        own = len(self.unknowns.best)
        yield Start(scores, np.arange(len(scores)) >= own)
        if (wide := np.pad(self.unknowns.wide, (0, len(scores) - own))).any():
            yield Start(np.where(wide, 0.0, scores), wide)


class _Entry(NamedTuple):
    entrant: _Entrant
    weighed: Weighed
    starts: Sequence[Start] = ()  # for a full fit, the likeliest first
    what_if: bool = False


class Contest:
    def __init__(
        self,
        description: Description,
        unknowns: Unknowns,
        curves: Sequence[np.ndarray],
        meshed_for: Sequence[float | None],
    ) -> None:
        """`curves` are those of the fit itself, at its best."""
        self._description, self._unknowns, self._curves, self._meshed_for = description, unknowns, curves, meshed_for
        self._readings = Readings(description)
        self._residuals = self._readings.observed - self._readings.of(curves)[0]
        self._shared, self._apart, self._costly = _grouped(description)
        # Each is compiled as it is made, which takes one core.
        self._model, *self._models = map_in_threads(self._model_for, [self._shared, *([e] for e in self._apart)])
        self._slopes, self._unbounded = differences(self._own, unknowns.best)[1], np.zeros(len(unknowns.best), bool)
        reach = Reach.of(self._slopes, self._readings.runs)
        self._scales = Scales(self._readings, self._readings.scatter(self._residuals), reach)

    def standings(self) -> Standings:
        own = self._scales.linear(self._unknowns.best, self._residuals, self._slopes, self._unbounded)
        entries = self._first_order(self._shared, self._model) + self._each_apart(self._apart, self._models)
        what_ifs = [self._what_if(each.entrant, own) for each in entries if each.entrant.rival.what_if]
        origin: np.ndarray | None = self._log_k(own)
        if any(self._may_matter(each.weighed, own) for each in entries + what_ifs):
            log.info("Another description may fit better, so each is fitted in full")
            entries += self._each_apart(self._costly, [self._model_for([each]) for each in self._costly])
            own, entries, origin = self._own_in_full(), self._in_full(entries), None
        by_cause = {each.entrant.doubt.cause: each for each in sorted(entries, key=lambda e: e.weighed.log_evidence)}
        if all(each.weighed.log_evidence < own.log_evidence + TIE for each in entries):
            by_cause |= {each.entrant.doubt.cause: each for each in what_ifs}
        return Standings([self._alternative(each, own) for each in by_cause.values()], origin)

    def _may_matter(self, rival: Weighed, own: Weighed) -> bool:
        """First order is enough for one that changes the curves by less than their scatter, and hardly moves k."""
        misfit = np.sqrt(max(own.slow_excess, 0.0) / len(own.residuals))
        reach = np.abs(self._log_k(rival) - self._log_k(own)) + 2 * self._log_k_sd(rival)
        harmless = misfit < _SLIGHT_MISFIT and (reach < _SLIGHT_REACH * self._log_k_sd(own) + 1e-9).all()
        return rival.log_evidence > own.log_evidence + _STANDS_OUT and not harmless

    def _model_for(self, doubts: Sequence[Doubt]) -> RivalModel:
        model = RivalModel(self._description, doubts, self._meshed_for)
        model.match(self._unknowns.values(self._unknowns.best[None]), self._curves)
        return model

    def _own(self, scores: np.ndarray) -> np.ndarray:
        return self._readings.of(self._model.curves(self._model.completed(self._unknowns.values(scores))))

    def _own_in_full(self) -> Weighed:
        scores, unbounded, limit = self._unknowns.best, self._unbounded, self._model.work + _WORK / 8
        climbed = self._scales.climb(self._own, Start(scores, unbounded), unbounded, lambda: self._model.work < limit)
        as_fitted = self._scales.at(scores, self._residuals, self._slopes, unbounded)
        return best([climbed, as_fitted])._replace(slow_excess=climbed.slow_excess)

    def _each_apart(self, doubts: Sequence[Doubt], models: Sequence[RivalModel]) -> list[_Entry]:
        return [e for doubt, model in zip(doubts, models, strict=True) for e in self._first_order([doubt], model)]

    def _first_order(self, doubts: Sequence[Doubt], model: RivalModel) -> list[_Entry]:
        """Each size's effect is taken as linear, through one trial at a time. All are solved together."""
        entrants = [_Entrant(d, rival, model, self._unknowns, self._readings) for d in doubts for rival in d.rivals()]
        if not entrants:
            return []
        points = [
            [e.scores(t.size * unit, t) for t in e.rival.trials for unit in np.eye(e.rival.sizes)] for e in entrants
        ]
        batches = [each.values(np.array(some))[0] for each, some in zip(entrants, points, strict=True)]
        curves = model.curves({name: np.concatenate([each[name] for each in batches]) for name in batches[0]})
        effects = np.nan_to_num(self._readings.of(curves) - (self._readings.observed - self._residuals))
        parts = np.split(effects, np.cumsum([len(each) for each in points])[:-1])
        return [self._linear(*each) for each in zip(entrants, parts, strict=True)]

    def _linear(self, entrant: _Entrant, effects: np.ndarray) -> _Entry:
        rival, found, starts = entrant.rival, [], []
        scores = np.append(self._unknowns.best, np.zeros(rival.sizes))
        for trial, effect in zip(rival.trials, np.split(effects, len(rival.trials)), strict=True):
            slopes = np.vstack([self._slopes, effect / trial.size])
            weighed = self._scales.linear(scores, self._residuals, slopes, entrant.bounded[: len(scores)])
            found.append(weighed._replace(scores=np.append(weighed.scores, trial.shapes)))
            # Far from the user's description, a linear fit is a poor guide to the size.
            sizes = np.full(rival.sizes, trial.size) if rival.one_sided else weighed.scores[-rival.sizes :].clip(-1, 1)
            starts.append(entrant.scores(sizes, trial))
        evidences = np.array([each.log_evidence for each in found])
        weighed = best(found)._replace(log_evidence=float(logsumexp(evidences, b=1 / len(found))))
        # The largest too, which first order judges worst.
        chosen = dict.fromkeys([*np.argsort(-evidences)[:_MOST_TRIALS], *[len(starts) - 1] * rival.one_sided])
        return _Entry(entrant, weighed, [start for each in chosen for start in entrant.starts(starts[each])])

    def _what_if(self, entrant: _Entrant, own: Weighed) -> _Entry:
        starts = np.array([entrant.scores(np.array([each.size]), each) for each in entrant.rival.trials])
        noise = self._readings.noise(own.residuals, self._scales.scatter)
        found = [
            each._replace(scores=np.append(each.scores, start[len(each.scores) :]))
            for each, start in zip(self._scales.held(entrant.predict, starts, self._slopes, noise), starts, strict=True)
        ]
        allowed = [each for each in found if each.log_evidence > own.log_evidence - TIE]
        return _Entry(entrant, allowed[-1] if allowed else found[0], what_if=True)

    def _in_full(self, entries: Sequence[_Entry]) -> list[_Entry]:
        """While the work lasts: each cause's likeliest start, then each other rival's, then the remaining starts.

        A rival gets no more starts once it is clearly behind another of the same cause.
        """
        entries = sorted(entries, key=lambda each: -each.weighed.log_evidence)
        models = list(dict.fromkeys(each.entrant.model for each in entries))
        leaders = {each.entrant.doubt.cause: number for number, each in reversed(list(enumerate(entries)))}.values()
        turns = [(rank, n not in leaders, n) for n, each in enumerate(entries) for rank in range(len(each.starts))]
        found: dict[int, list[Weighed]] = {}

        def below(limit: float) -> bool:
            return sum(each.work for each in models) < limit

        def behind(number: int) -> bool:
            evidences = {n: best(each).log_evidence for n, each in found.items()}
            kin = (each for n, each in evidences.items() if entries[n].entrant.doubt is entries[number].entrant.doubt)
            return number in found and evidences[number] < max(kin) - TIE

        end = sum(each.work for each in models) + _WORK
        for turn, (rank, _, number) in enumerate(sorted(turns)):
            if not below(end) and turn >= len(leaders):
                break
            if behind(number):
                continue
            entrant, spent = entries[number].entrant, sum(each.work for each in models)
            affordable = partial(below, spent + max((end - spent) / 4, _WORK / 16))
            weighed = self._scales.climb(entrant.predict, entries[number].starts[rank], entrant.bounded, affordable)
            if np.isfinite(weighed.log_evidence):
                found.setdefault(number, []).append(weighed)
        return [entries[number]._replace(weighed=best(each)) for number, each in found.items()]

    def _log_k(self, weighed: Weighed) -> np.ndarray:
        return np.log(self._unknowns.values(weighed.scores[None, : len(self._unknowns.best)])["conductivity"][0])

    def _log_k_sd(self, weighed: Weighed) -> np.ndarray:
        shapes, count = self._unknowns.shapes, len(self._unknowns.shapes)
        return np.sqrt(np.abs(np.einsum("ie,ij,je->e", shapes, weighed.covariance[:count, :count], shapes)))

    def _oddness(self, weighed: Weighed) -> float:
        """The fit's prior on k is too wide to count against a rival that needs a k which the material cannot have."""
        stated = not self._description.conductivity.atmospheric.unknown
        return 0.0 if stated else plausible(self._description).oddness(self._log_k(weighed))

    def _alternative(self, entry: _Entry, own: Weighed) -> Alternative:
        (doubt, rival, model, *_), weighed = entry.entrant, entry.weighed
        moved, before = entry.entrant.values(weighed.scores[None])
        words = rival.words(*({name: each[0] for name, each in values.items()} for values in (moved, before)))
        removed, factor = own.slow_excess - weighed.slow_excess, weighed.log_evidence - own.log_evidence
        factor -= max(self._oddness(weighed) - self._oddness(own), 0.0)
        real = self._readings.share_of_span(own.residuals - weighed.residuals) > _SOLVER_ERROR
        return Alternative(
            doubt.cause,
            factor,
            self._log_k(weighed),
            self._log_k_sd(weighed),
            words.subject if factor > 0 or entry.what_if else doubt.about,
            words.change,
            doubt.parting,
            removed / max(own.slow_excess, 1.0),
            np.sqrt(max(removed, 0.0) / len(own.residuals)) * real,
            tuple(each[0] for each in model.curves(moved)) if factor > 0 else (),
            entry.what_if,
        )


def _grouped(description: Description) -> tuple[list[Doubt], list[Doubt], list[Doubt]]:
    """Those that share a model, those that each need their own, and those whose own would need a costly solver."""
    groups: tuple[list[Doubt], list[Doubt], list[Doubt]] = ([], [], [])
    plain = widened(description, [])
    for doubt in (each for each in (kind(description) for kind in DOUBTS) if any(each.rivals())):
        alone = widened(description, [doubt])
        same = alone.solver == plain.solver and alone.sample.axes == plain.sample.axes
        groups[0 if same else 2 if alone.solver.costly else 1].append(doubt)
    return groups
