"""A described sample, drawn to scale in millimetres with its wall and its probes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from jaxheat._core.quantity import Quantity
from jaxheat._description.description import Description, Run
from jaxheat._report.names import probe_name
from jaxheat._report.panels import Panel
from jaxheat._report.style import GREY, colour, label_axes, plain

_FOOD, _WALL, _EDGE = "#f7efd9", "#bdbdbd", "#444444"
_MARKERS = "osD^vP<>X"  # one more than there are colours, so that the pairs do not repeat
_HEIGHT, _BROADNESS = 2.0, 1.4  # of the plotting area: inches, and its width over its height


class _Scene(NamedTuple):
    description: Description
    run: Run
    means: Mapping[str, float]

    def millimetres(self, quantity: Quantity) -> float:
        return 1e3 * self.means.get(quantity.name, quantity.value)

    @property
    def half_widths(self) -> list[float]:
        """A size that nobody knows is drawn large enough to hold the probes."""
        farthest = np.max([[self.millimetres(each) for each in place] for place in self.run.positions.values()], axis=0)
        return [
            max(self.millimetres(size) * axis.half, 0.0 if self.knows(size) else 1.2 * probe)
            for size, axis, probe in zip(self.run.sizes, self.description.sample.axes, farthest, strict=True)
        ]

    def knows(self, quantity: Quantity) -> bool:
        return quantity.name in self.means or not quantity.unknown

    def written(self, quantity: Quantity, factor: float = 1.0) -> str:
        return f"{factor * self.millimetres(quantity):.4g}" if self.knows(quantity) else "?"


def sample_panels(description: Description, means: Mapping[str, float]) -> list[Panel]:
    """One per view, for each set of runs that share their sizes and probes."""
    alike: dict[object, list[int]] = {}
    for number, run in enumerate(description.runs, 1):
        alike.setdefault((run.sizes, *run.positions.items()), []).append(number)
    panels = []
    for numbers in alike.values():
        scene = _Scene(description, description.runs[numbers[0] - 1], means)
        title = f"{_runs(numbers)}: " * (len(alike) > 1) + _dimensions(scene)
        for upright in range(1, len(description.sample.axes)) or [0]:
            panels.append(Panel(partial(_plot, scene, upright, title), title, _HEIGHT))
    return panels


def _runs(numbers: Sequence[int]) -> str:
    if len(numbers) > 3:
        return f"Run {numbers[0]} and {len(numbers) - 1} more"
    return f"Run{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _dimensions(scene: _Scene) -> str:
    """With the diameter, since one that was typed as the radius is a common slip."""
    shape, sizes = scene.description.sample.shape, scene.run.sizes
    if shape == "brick":
        return f"Brick, {' × '.join(map(scene.written, sizes))} mm"
    if shape == "slab":
        return f"Infinite slab, {scene.written(sizes[0])} mm thick"
    if len(sizes) == 2:
        return f"Cylinder, {scene.written(sizes[0], 2)} mm across, {scene.written(sizes[1])} mm long"
    return f"{'Sphere' if shape == 'sphere' else 'Infinite cylinder'}, {scene.written(sizes[0], 2)} mm across"


def _plot(scene: _Scene, upright: int, title: str, ax: Axes) -> None:
    """The first axis goes across. `upright` is the one that goes up, or 0 if the body has no other."""
    shape, wall, half_widths = scene.description.sample.shape, scene.description.wall, scene.half_widths
    outer = half_widths[0] + (scene.millimetres(wall.thickness) if wall else 0.0)
    tall = half_widths[upright] if upright else outer if shape == "sphere" else 0.0
    top = 1.12 * max(tall, outer / _BROADNESS)
    walls = [(outer, _WALL, f"{scene.written(wall.thickness)} mm wall")] if wall else []
    for radius, shade, name in (*walls, (half_widths[0], _FOOD, "")):
        half = tall or 2 * top  # an infinite body runs off the plot
        patch = Circle((0, 0), radius) if shape == "sphere" else Rectangle((-radius, -half), 2 * radius, 2 * half)
        patch.set(facecolor=shade, edgecolor=_EDGE, linewidth=0.8, label=name)
        ax.add_patch(patch)
    if shape == "cylinder":
        ax.axvline(0, color=GREY, linewidth=0.6, linestyle="-.")
    _probes(scene, upright, top, ax)
    ax.set(xlim=(-_BROADNESS * top, _BROADNESS * top), ylim=(-top, top), aspect="equal")
    ax.grid(False)
    if not upright:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    across = {"cylinder": "From the axis", "slab": "From the mid-plane", "sphere": "From the centre"}
    up = f"Along edge {upright + 1} [mm]" if upright and shape == "brick" else "Height [mm]" if upright else ""
    label_axes(ax, f"{across.get(shape, 'Along edge 1')} [mm]", up, title)


def _probes(scene: _Scene, upright: int, top: float, ax: Axes) -> None:
    sensors, positions, half_widths = scene.description.sensors, scene.run.positions, scene.half_widths
    # With one coordinate, probes are spread in a direction that does not matter, so that none hides another.
    spreads = np.linspace(1, -1, len(positions) + 2)[1:-1]
    for spread, (column, place) in zip(spreads, positions.items(), strict=True):
        on_surface = scene.description.on_surface(scene.run, place)
        at = np.where(on_surface, half_widths, [scene.millimetres(each) for each in place])

        def drawn(points: np.ndarray, spread: float = spread) -> tuple[np.ndarray, np.ndarray]:
            first = points[:, 0]
            if scene.description.sample.shape == "sphere":
                return first * np.cos(1.5 * spread), first * np.sin(1.5 * spread)
            return first, points[:, upright] if upright else np.full(len(first), top * spread)

        for axis in (0, upright) if upright else (0,):
            if (each := place[axis]).inferred:
                ends, band = np.array([at, at]), 1e3 * (each.value + 2 * each.sd * np.array([-1, 1]))
                ends[:, axis] = (0, half_widths[axis]) if each.unknown else band.clip(0, half_widths[axis])
                ax.plot(*drawn(ends), color=colour(column), linewidth=4, alpha=0.35, solid_capstyle="butt")
        name, marker = plain(probe_name(sensors[column].name, column)), _MARKERS[column % len(_MARKERS)]
        ax.plot(*drawn(at[None]), marker, color=colour(column), fillstyle="none", mew=1.3, ms=6, label=name, zorder=3)
