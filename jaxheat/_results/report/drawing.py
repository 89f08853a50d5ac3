"""A described sample, drawn to scale with its layers, its faces and its probes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Annulus, Circle, Patch, Rectangle

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.geometry import HEATER, Span
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.description.wall import Wall
from jaxheat._results.report.names import probe_name
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import GREY, VERMILION, colour, label_axes, safe_label
from jaxheat._runtime.display import DisplayUnit
from jaxheat._runtime.quantity import Quantity

_FOOD, _ROD, _GAS, _EDGE = "#f7efd9", "#d9a38a", "#dff0fa", "#444444"
_LAYERS = ("#bdbdbd", "#8a939c", "#b5cba1", "#5c5470", "#d9c7e3", "#e6e6e6")
_MOST_NAMED_LAYERS = 6  # in the legend
_MARK_SIZE = 0.1  # the size of an arrow or of hatching, over the plot's half-height
_MARKERS = "osD^vP<>X"  # one more than there are colours, so that the pairs do not repeat
_HEIGHT, _ASPECT = 2.0, 1.4  # of the plotting area: inches, and its width over its height
_HATCHING: dict[str, Any] = {"hatch": "//////", "fill": False, "edgecolor": GREY, "linewidth": 0}

Extent = tuple[float, float]


class _Scene(NamedTuple):
    """One run's geometry, in the display unit of length, with inferred sizes at their `means`."""

    description: Description
    run: Run
    means: Mapping[str, float]

    @property
    def unit(self) -> DisplayUnit:
        return self.description.record.units.length

    def length(self, quantity: Quantity) -> float:
        return self.unit.factor * self.means.get(quantity.name, quantity.value)

    @property
    def spans(self) -> list[Span]:
        return self.description.spans(self.run)

    @property
    def half_widths(self) -> list[float]:
        """The sample's half-width along each axis. An unknown size is drawn large enough to hold the probes."""
        positions = [[self.length(coordinate) for coordinate in place] for place in self.run.positions.values()]
        farthest = np.abs(positions).max(axis=0)
        return [
            max(self.unit.factor * span.half_width(self.means), 0.0 if self.knows(span.size) else 1.2 * probe)
            for span, probe in zip(self.spans, farthest, strict=True)
        ]

    def layers(self, face: str) -> list[tuple[Wall, float]]:
        """The layers on a face, each with how far it reaches beyond the sample."""
        walls = self.description.layers.get(face, ())
        return list(zip(walls, np.cumsum([self.length(wall.thickness) for wall in walls]), strict=True))

    def layers_thickness(self, face: str) -> float:
        return max((reach for _, reach in self.layers(face)), default=0.0)

    def knows(self, quantity: Quantity) -> bool:
        return quantity.name in self.means or not quantity.unknown

    def length_text(self, quantity: Quantity, factor: float = 1.0) -> str:
        return f"{factor * self.length(quantity):.4g}" if self.knows(quantity) else "?"


def sample_panels(description: Description, means: Mapping[str, float]) -> list[Panel]:
    """A panel for each view of each set of runs that share their sizes and probes."""
    runs_by_geometry: dict[object, list[int]] = {}
    for number, run in enumerate(description.runs, 1):
        probes: Any = tuple(run.positions.items())
        if description.conductivity.between_runs:  # each specimen has probes of its own, mostly in the same places
            probes = tuple(
                (coordinate.value, coordinate.sd) for place in run.positions.values() for coordinate in place
            )
        runs_by_geometry.setdefault((run.sizes, probes, *_face_marks(run)), []).append(number)
    panels = []
    for numbers in runs_by_geometry.values():
        scene = _Scene(description, description.runs[numbers[0] - 1], means)
        title = f"{_run_words(numbers)}: {_dimensions(scene)}" if len(runs_by_geometry) > 1 else _dimensions(scene)
        for vertical in range(1, len(description.sample.axes)) or [0]:
            panels.append(Panel(partial(_plot, scene, vertical, title), title, _HEIGHT))
    return panels


def _run_words(numbers: Sequence[int]) -> str:
    if len(numbers) > 3:
        return f"Run {numbers[0]} and {len(numbers) - 1} more"
    return f"{'Runs' if len(numbers) > 1 else 'Run'} {', '.join(map(str, numbers))}"


def _dimensions(scene: _Scene) -> str:
    """The shape and size in words. It gives the diameter, since one typed as the radius is a common slip."""
    sample, sizes = scene.description.sample, scene.run.sizes
    shape, hollow = sample.shape, sample.bore and not scene.description.heater
    across = f"{scene.length_text(sample.bore, 2)} to " if sample.bore and hollow else ""
    across += f"{scene.length_text(sizes[0], 2)} {scene.unit.symbol} across"
    if shape == "brick":
        return f"Brick, {' × '.join(map(scene.length_text, sizes))} {scene.unit.symbol}"
    if shape == "slab":
        return f"Infinite slab, {scene.length_text(sizes[0])} {scene.unit.symbol} thick"
    name = sample.body.split()[0]
    if len(sizes) == 2:
        return f"{name.capitalize()}, {across}, {scene.length_text(sizes[1])} {scene.unit.symbol} long"
    return f"{name.capitalize() if shape == 'sphere' else f'Infinite {name}'}, {across}"


def _face_marks(run: Run) -> Iterator[tuple[str, bool, bool]]:
    """Each face, whether it has a flux, and whether it is insulated."""
    return ((name, bool(face.flux), not face.outside) for name, face in run.faces.items() if name != HEATER)


def _plot(scene: _Scene, vertical: int, title: str, ax: Axes) -> None:
    """Draw one view. The body's first axis is horizontal, and axis `vertical` goes up, unless that is 0."""
    sample, half_widths, horizontal_axis = scene.description.sample, scene.half_widths, scene.spans[0].axis
    shape, vertical_axis = sample.shape, sample.axes[vertical]
    sides = horizontal_axis.faces if shape == "slab" else [horizontal_axis.high]
    half_breadth = half_widths[0] + max(map(scene.layers_thickness, sides))
    if vertical:
        half_height = half_widths[vertical] + max(map(scene.layers_thickness, vertical_axis.faces))
    else:
        half_height = half_breadth if shape == "sphere" else 0.0
    marked = any(flux or insulated for _, flux, insulated in _face_marks(scene.run))
    top = (1.12 + (1.5 * _MARK_SIZE if marked else 0.0)) * max(half_height, half_breadth / _ASPECT)
    if vertical:
        ends = (-half_widths[vertical], half_widths[vertical])
        below, above = scene.layers_thickness(vertical_axis.faces[0]), scene.layers_thickness(vertical_axis.high)
        outer_ends = (ends[0] - below, ends[1] + above)
    else:  # an infinite body runs off the plot
        ends = outer_ends = (-2 * top, 2 * top)
    _draw_body(scene, vertical, ends, outer_ends, ax)
    _draw_faces(scene, vertical, outer_ends, _MARK_SIZE * top, ax)
    if shape == "cylinder":
        ax.axvline(0, color=GREY, linewidth=0.6, linestyle="-.")
    _draw_probes(scene, vertical, top, ax)
    ax.set(xlim=(-_ASPECT * top, _ASPECT * top), ylim=(-top, top), aspect="equal")
    ax.grid(False)
    if not vertical:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    across = {"cylinder": "From the axis", "sphere": "From the centre", "brick": "Along edge 1"}
    across["slab"] = "From the mid-plane, bottom to top" if horizontal_axis.low else "From the mid-plane"
    if not vertical:
        up = ""
    elif shape == "brick":
        up = f"Along edge {vertical + 1} [{scene.unit.symbol}]"
    else:
        up = f"Height [{scene.unit.symbol}]"
    label_axes(ax, f"{across[shape]} [{scene.unit.symbol}]", up, title)


def _draw_body(scene: _Scene, vertical: int, ends: Extent, outer_ends: Extent, ax: Axes) -> None:
    """Fill the layers and the sample, from the outside in.

    Vertically, the sample lies between `ends`, and the layers on its sides between `outer_ends`.
    """
    sample, half_width, horizontal_axis = scene.description.sample, scene.half_widths[0], scene.spans[0].axis
    unnamed = {wall.place: _layer_name(scene, wall) for wall in scene.description.walls[:_MOST_NAMED_LAYERS]}

    def fill(across: Extent, up: Extent, material: Wall | str, name: str = "") -> None:
        if isinstance(material, Wall):
            solid = _LAYERS[scene.description.walls.index(material) % len(_LAYERS)]
            name, material = unnamed.pop(material.place, ""), _GAS if material.is_gas else solid
        patch: Patch = Rectangle((across[0], up[0]), across[1] - across[0], up[1] - up[0])
        patch = Circle((0, 0), across[1]) if sample.shape == "sphere" else patch
        patch.set(facecolor=material, edgecolor=_EDGE, linewidth=0.6, label=name)
        ax.add_patch(patch)

    one_sided = horizontal_axis.low == "bottom"
    for wall, reach in scene.layers(horizontal_axis.high)[::-1]:
        fill((0 if one_sided else -half_width - reach, half_width + reach), outer_ends, wall)
    if one_sided:
        for wall, reach in scene.layers(horizontal_axis.low)[::-1]:
            fill((-half_width - reach, 0), outer_ends, wall)
    if vertical:
        axis = sample.axes[vertical]
        for face, end in zip((axis.faces[0], axis.high), ends, strict=True):
            for wall, reach in scene.layers(face)[::-1]:
                fill((-half_width, half_width), (end, end + np.sign(end) * reach), wall)
    fill((-half_width, half_width), ends, _FOOD)
    if sample.bore:
        bore = scene.length(sample.bore)
        for wall, reach in scene.layers(horizontal_axis.low):
            radius = bore - reach + scene.length(wall.thickness)
            fill((-radius, radius), outer_ends, wall)
        radius = bore - scene.layers_thickness(horizontal_axis.low)
        if scene.description.heater:
            fill((-radius, radius), outer_ends, _ROD, f"{scene.length_text(sample.bore, 2)} {scene.unit.symbol} heater")
        else:
            fill((-radius, radius), outer_ends, "white")


def _layer_name(scene: _Scene, wall: Wall) -> str:
    where = "wall" if wall.place == "wall" else wall.place.split(".")[1]
    return f"{scene.length_text(wall.thickness)} {scene.unit.symbol} {where}{' gas' if wall.is_gas else ''}"


def _draw_faces(scene: _Scene, vertical: int, outer_ends: Extent, size: float, ax: Axes) -> None:
    """Hatching outside each insulated face, and an arrow into each that has a flux."""
    sample, half_width, horizontal_axis = scene.description.sample, scene.half_widths[0], scene.spans[0].axis
    # By face: whether it is vertical, where it lies, and the sign of its outward normal.
    lines: dict[str, list[tuple[bool, float, int]]] = {}
    left = horizontal_axis.low if horizontal_axis.low == "bottom" else horizontal_axis.high
    for face, outward in ((horizontal_axis.high, 1), (left, -1)):
        lines.setdefault(face, []).append((True, outward * (half_width + scene.layers_thickness(face)), outward))
    if sample.bore:
        radius = scene.length(sample.bore) - scene.layers_thickness(horizontal_axis.low)
        lines[horizontal_axis.low] = [(True, radius, -1), (True, -radius, 1)]
    if vertical:
        axis = sample.axes[vertical]
        for face, end, outward in zip((axis.faces[0], axis.high), outer_ends, (-1, 1), strict=True):
            lines.setdefault(face, []).append((False, end, outward))
    breadth = half_width + scene.layers_thickness(horizontal_axis.high)
    for face, flux, insulated in _face_marks(scene.run):
        for is_vertical, at, outward in lines.get(face, ()):
            depth = outward * (min(size, abs(at)) if face == "inner" else size)
            if insulated and sample.shape == "sphere":
                ax.add_patch(Annulus((0, 0), max(abs(at), abs(at + depth / 2)), abs(depth) / 2, **_HATCHING))
            elif insulated:
                box = (
                    ((at, outer_ends[0]), depth / 2, outer_ends[1] - outer_ends[0])
                    if is_vertical
                    else ((-breadth, at), 2 * breadth, depth / 2)
                )
                ax.add_patch(Rectangle(*box, **_HATCHING))
            if flux:
                tip, tail = ((point, 0.0) if is_vertical else (breadth / 2, point) for point in (at, at + 1.8 * depth))
                ax.annotate(
                    "", tip, tail, arrowprops={"arrowstyle": "-|>", "color": VERMILION, "shrinkA": 0, "shrinkB": 0}
                )


def _drawn_at(scene: _Scene, span: Span, coordinate: Quantity, half_width: float) -> float:
    """Where a probe's coordinate is drawn along one axis."""
    if face := span.face_of(coordinate):
        return half_width if face == span.axis.high else scene.unit.factor * span.start(scene.means)
    at = scene.unit.factor * span.from_centre(coordinate, scene.means)
    return at if span.axis.low else abs(at)


def _draw_probes(scene: _Scene, vertical: int, top: float, ax: Axes) -> None:
    """A marker for each probe, and a bar over what was stated of its position."""
    sensors, positions, half_widths = scene.description.sensors, scene.run.positions, scene.half_widths
    # With one coordinate, probes are spread in a direction that does not matter, so that none hides another.
    spreads = np.linspace(1, -1, len(positions) + 2)[1:-1]
    for spread, (column, place) in zip(spreads, positions.items(), strict=True):
        at = np.array(
            [_drawn_at(scene, *along_axis) for along_axis in zip(scene.spans, place, half_widths, strict=True)]
        )

        def drawn(points: np.ndarray, spread: float = spread) -> tuple[np.ndarray, np.ndarray]:
            first = points[:, 0]
            if scene.description.sample.shape == "sphere":
                return first * np.cos(1.5 * spread), first * np.sin(1.5 * spread)
            return first, points[:, vertical] if vertical else np.full(len(first), top * spread)

        for axis in (0, vertical) if vertical else (0,):
            if (coordinate := place[axis]).inferred:
                span, ends = scene.spans[axis], np.array([at, at])
                middle = scene.unit.factor * span.from_centre(coordinate)
                limits = (scene.unit.factor * span.start(scene.means), half_widths[axis])
                two_sds = 2 * scene.unit.factor * coordinate.sd
                band = (middle if span.axis.low else abs(middle)) + two_sds * np.array([-1, 1])
                ends[:, axis] = limits if coordinate.unknown else band.clip(*limits)
                ax.plot(*drawn(ends), color=colour(column), linewidth=4, alpha=0.35, solid_capstyle="butt")
        name, marker = safe_label(probe_name(sensors[column].name, column)), _MARKERS[column % len(_MARKERS)]
        ax.plot(*drawn(at[None]), marker, color=colour(column), fillstyle="none", mew=1.3, ms=6, label=name, zorder=3)
