"""Where the time steps lie. They follow the forcing's curvature, and not the logger's rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_DAMPED_STEPS = 2  # each becomes two implicit half-steps (Rannacher)
_SUDDEN_SHARE = 1e-3  # of the forcing's span: a smaller jump needs no damping
_SUDDEN_RATIO = 4.0  # a ramp counts as a jump if the step after it is this many times as long


class Forcing(NamedTuple):
    """What disturbs the surface, such as the outside or a wall, in kelvin from the initial temperature."""

    at: Callable[[np.ndarray], np.ndarray]  # [source, time]: zero before t = 0, and the later value at a jump
    breaks: np.ndarray  # where it has corners or jumps, with both ends of the run

    @property
    def span(self) -> float:
        values = np.hstack([self.at(self.breaks[:-1]), self.before(self.breaks)])
        return max(float(np.ptp(values, axis=1).max()), 1e-9)

    def before(self, times: np.ndarray) -> np.ndarray:
        """The limit from the left."""
        return self.at(np.nextafter(times, -np.inf))


class Steps(NamedTuple):
    nodes: np.ndarray  # the times between steps, with both ends of the run
    implicit: np.ndarray  # per step: implicit Euler in place of Crank–Nicolson
    jumps: np.ndarray  # the times of sudden changes in the forcing


def even_nodes(forcing: Forcing, steps: int) -> np.ndarray:
    """At least `steps` steps, even between the forcing's breaks."""
    breaks = forcing.breaks
    return _equidistributed(breaks, steps * breaks / breaks[-1], breaks)


def graded_nodes(forcing: Forcing, readings: np.ndarray, level: float) -> np.ndarray:
    """Steps per second = level · max over s of √(D / span) / s. Doubling `level` halves the steps.

    D is the forcing's second difference over the last 2s seconds, which causes an error of about D (dt/s)².
    So steps are short where the forcing has lately bent.
    """
    breaks, duration = forcing.breaks, forcing.breaks[-1]
    mesh = np.union1d(breaks, readings)
    if len(mesh) < 64:
        mesh = np.union1d(mesh, np.linspace(0, duration, 65))
    ends, lengths = mesh[1:], np.diff(mesh)
    density = np.full(len(ends), 2 / duration)
    now, span = forcing.before(ends), forcing.span
    for doubling in range(int(np.log2(duration / np.median(lengths))) + 2):
        s = lengths * 2.0**doubling
        bend = np.abs(now - 2 * forcing.before(ends - s) + forcing.before(ends - 2 * s)).max(axis=0)
        density = np.maximum(density, np.sqrt(bend / span) / s)
    # Readings between steps are interpolated, and a cubic needs three steps between breaks.
    inside = np.searchsorted(readings, breaks[1:]) - np.searchsorted(readings, breaks[:-1], "right")
    return _equidistributed(mesh, level * np.append(0, np.cumsum(density * lengths)), breaks, np.minimum(inside + 1, 3))


def halved(nodes: np.ndarray) -> np.ndarray:
    return np.union1d(nodes, (nodes[:-1] + nodes[1:]) / 2)


def rannacher_steps(nodes: np.ndarray, forcing: Forcing) -> Steps:
    """The steps between `nodes`, with Rannacher's (1984) start-up at t = 0 and after each jump.

    Crank–Nicolson alone would let the surface's temperature oscillate there.
    """
    breaks, lengths = forcing.breaks, np.diff(nodes)
    first_steps = np.searchsorted(nodes, breaks[:-1])
    after, before = forcing.at(breaks[:-1]), forcing.before(breaks[:-1])
    noticeable = _SUDDEN_SHARE * forcing.span
    sudden = np.abs(after - before).max(axis=0) > noticeable
    # A ramp far shorter than the step that follows it is a jump too.
    sudden[1:] |= (np.abs(before[:, 1:] - after[:, :-1]).max(axis=0) > noticeable) & (
        lengths[first_steps[1:]] > _SUDDEN_RATIO * np.diff(breaks[:-1])
    )
    starts = np.append(0, first_steps[sudden])
    implicit = np.isin(np.arange(len(lengths)), starts[:, None] + np.arange(_DAMPED_STEPS))
    all_nodes = np.union1d(nodes, (nodes[:-1] + lengths / 2)[implicit])
    parents = np.searchsorted(nodes, all_nodes[:-1], "right") - 1
    return Steps(all_nodes, implicit[parents], breaks[:-1][sudden])


def _equidistributed(
    mesh: np.ndarray, cumulative: np.ndarray, breaks: np.ndarray, fewest: np.ndarray | int = 1
) -> np.ndarray:
    """Equidistribution: nodes on every break, and between breaks about one unit of `cumulative` apart."""
    at_breaks = np.interp(breaks, mesh, cumulative)
    counts = np.ceil(np.diff(at_breaks) - 1e-4).clip(fewest).astype(int)
    break_nodes = np.append(0, np.cumsum(counts))
    nodes = np.interp(np.interp(np.arange(break_nodes[-1] + 1), break_nodes, at_breaks), cumulative, mesh)
    nodes[break_nodes] = breaks
    return np.unique(nodes)
