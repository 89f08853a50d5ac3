"""A described sample, drawn to scale in millimetres with its layers, its faces and its probes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Annulus, Circle, Patch, Rectangle

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.geometry import HEATER, Span
from jaxheat._experiment.description.wall import Wall
from jaxheat._results.report.names import probe_name
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import GREY, VERMILION, colour, label_axes, plain
from jaxheat._runtime.display import DisplayUnit
from jaxheat._runtime.quantity import Quantity

_FOOD, _ROD, _GAS, _EDGE = "#f7efd9", "#d9a38a", "#dff0fa", "#444444"
_LAYERS = ("#bdbdbd", "#8a939c", "#b5cba1", "#5c5470", "#d9c7e3", "#e6e6e6")
_MOST_NAMED_LAYERS, _MARK = 6, 0.1  # the latter of the half-height: the size of an arrow or of hatching
_MARKERS = "osD^vP<>X"  # one more than there are colours, so that the pairs do not repeat
_HEIGHT, _BROADNESS = 2.0, 1.4  # of the plotting area: inches, and its width over its height
_HATCHING: dict[str, Any] = {"hatch": "//////", "fill": False, "edgecolor": GREY, "linewidth": 0}

Extent = tuple[float, float]


class _Scene(NamedTuple):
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
        """A size that nobody knows is drawn large enough to hold the probes."""
        farthest = np.abs([[self.length(each) for each in place] for place in self.run.positions.values()]).max(axis=0)
        return [
            max(self.unit.factor * span.half_width(self.means), 0.0 if self.knows(span.size) else 1.2 * probe)
            for span, probe in zip(self.spans, farthest, strict=True)
        ]

    def layers(self, face: str) -> list[tuple[Wall, float]]:
        """Each with how far it reaches beyond the sample."""
        walls = self.description.layers.get(face, ())
        return list(zip(walls, np.cumsum([self.length(each.thickness) for each in walls]), strict=True))

    def covering(self, face: str) -> float:
        return max((reach for _, reach in self.layers(face)), default=0.0)

    def knows(self, quantity: Quantity) -> bool:
        return quantity.name in self.means or not quantity.unknown

    def written(self, quantity: Quantity, factor: float = 1.0) -> str:
        return f"{factor * self.length(quantity):.4g}" if self.knows(quantity) else "?"


def sample_panels(description: Description, means: Mapping[str, float]) -> list[Panel]:
    """One per view, for each set of runs that share their sizes and probes."""
    alike: dict[object, list[int]] = {}
    for number, run in enumerate(description.runs, 1):
        probes: Any = tuple(run.positions.items())
        if description.conductivity.between_runs:  # each specimen has probes of its own, mostly in the same places
            probes = tuple((each.value, each.sd) for place in run.positions.values() for each in place)
        alike.setdefault((run.sizes, probes, *_marks(run)), []).append(number)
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
    sample, sizes = scene.description.sample, scene.run.sizes
    shape, hollow = sample.shape, sample.bore and not scene.description.heater
    across = f"{scene.written(sample.bore, 2)} to " if sample.bore and hollow else ""
    across += f"{scene.written(sizes[0], 2)} {scene.unit.symbol} across"
    if shape == "brick":
        return f"Brick, {' × '.join(map(scene.written, sizes))} {scene.unit.symbol}"
    if shape == "slab":
        return f"Infinite slab, {scene.written(sizes[0])} {scene.unit.symbol} thick"
    name = sample.body.split()[0]
    if len(sizes) == 2:
        return f"{name.capitalize()}, {across}, {scene.written(sizes[1])} {scene.unit.symbol} long"
    return f"{name.capitalize() if shape == 'sphere' else f'Infinite {name}'}, {across}"


def _marks(run: Run) -> Iterator[tuple[str, bool, bool]]:
    """Each face, whether it has a flux, and whether it is insulated."""
    return ((name, bool(face.flux), not face.outside) for name, face in run.faces.items() if name != HEATER)


def _plot(scene: _Scene, upright: int, title: str, ax: Axes) -> None:
    """The first axis goes across. `upright` is the one that goes up, or 0 if the body has no other."""
    sample, half_widths, first = scene.description.sample, scene.half_widths, scene.spans[0].axis
    shape, last = sample.shape, sample.axes[upright]
    outer = half_widths[0] + max(map(scene.covering, first.faces if shape == "slab" else [first.high]))
    tall = (
        half_widths[upright] + max(map(scene.covering, last.faces)) if upright else outer if shape == "sphere" else 0.0
    )
    marked = any(flux or insulated for _, flux, insulated in _marks(scene.run))
    top = (1.12 + 1.5 * _MARK * marked) * max(tall, outer / _BROADNESS)
    # An infinite body runs off the plot.
    ends = (-half_widths[upright], half_widths[upright]) if upright else (-2 * top, 2 * top)
    whole = (ends[0] - scene.covering(last.faces[0]), ends[1] + scene.covering(last.high)) if upright else ends
    _body(scene, upright, ends, whole, ax)
    _faces(scene, upright, whole, _MARK * top, ax)
    if shape == "cylinder":
        ax.axvline(0, color=GREY, linewidth=0.6, linestyle="-.")
    _probes(scene, upright, top, ax)
    ax.set(xlim=(-_BROADNESS * top, _BROADNESS * top), ylim=(-top, top), aspect="equal")
    ax.grid(False)
    if not upright:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    across = {"cylinder": "From the axis", "sphere": "From the centre", "brick": "Along edge 1"}
    across["slab"] = "From the mid-plane" + ", bottom to top" * bool(first.low)
    up = (
        f"Along edge {upright + 1} [{scene.unit.symbol}]"
        if upright and shape == "brick"
        else f"Height [{scene.unit.symbol}]"
        if upright
        else ""
    )
    label_axes(ax, f"{across[shape]} [{scene.unit.symbol}]", up, title)


def _body(scene: _Scene, upright: int, ends: Extent, whole: Extent, ax: Axes) -> None:
    """From the outside in. Side layers run the `whole` height, and the sample lies between `ends`."""
    sample, half_width, first = scene.description.sample, scene.half_widths[0], scene.spans[0].axis
    unnamed = {wall.place: _layer_name(scene, wall) for wall in scene.description.walls[:_MOST_NAMED_LAYERS]}

    def fill(across: Extent, up: Extent, what: Wall | str, name: str = "") -> None:
        if isinstance(what, Wall):
            solid = _LAYERS[scene.description.walls.index(what) % len(_LAYERS)]
            name, what = unnamed.pop(what.place, ""), _GAS if what.is_gas else solid
        patch: Patch = Rectangle((across[0], up[0]), across[1] - across[0], up[1] - up[0])
        patch = Circle((0, 0), across[1]) if sample.shape == "sphere" else patch
        patch.set(facecolor=what, edgecolor=_EDGE, linewidth=0.6, label=name)
        ax.add_patch(patch)

    one_sided = first.low == "bottom"
    for wall, reach in scene.layers(first.high)[::-1]:
        fill((0 if one_sided else -half_width - reach, half_width + reach), whole, wall)
    for wall, reach in scene.layers(first.low)[::-1] if one_sided else ():
        fill((-half_width - reach, 0), whole, wall)
    for face, end in (
        zip((sample.axes[upright].faces[0], sample.axes[upright].high), ends, strict=True) if upright else ()
    ):
        for wall, reach in scene.layers(face)[::-1]:
            fill((-half_width, half_width), (end, end + np.sign(end) * reach), wall)
    fill((-half_width, half_width), ends, _FOOD)
    if sample.bore:
        bore = scene.length(sample.bore)
        for wall, reach in scene.layers(first.low):
            radius = bore - reach + scene.length(wall.thickness)
            fill((-radius, radius), whole, wall)
        radius, heater = bore - scene.covering(first.low), scene.description.heater
        fill(
            (-radius, radius),
            whole,
            _ROD if heater else "white",
            f"{scene.written(sample.bore, 2)} {scene.unit.symbol} heater" * bool(heater),
        )


def _layer_name(scene: _Scene, wall: Wall) -> str:
    where = "wall" if wall.place == "wall" else wall.place.split(".")[1]
    return f"{scene.written(wall.thickness)} {scene.unit.symbol} {where}{' gas' * wall.is_gas}"


def _faces(scene: _Scene, upright: int, whole: Extent, size: float, ax: Axes) -> None:
    """Hatching outside each insulated face, and an arrow into each that has a flux."""
    sample, half_width, first = scene.description.sample, scene.half_widths[0], scene.spans[0].axis
    # By face: whether it is upright, where it lies, and the way out of the body.
    lines: dict[str, list[tuple[bool, float, int]]] = {}
    for face, way in ((first.high, 1), (first.low if first.low == "bottom" else first.high, -1)):
        lines.setdefault(face, []).append((True, way * (half_width + scene.covering(face)), way))
    if sample.bore:
        radius = scene.length(sample.bore) - scene.covering(first.low)
        lines[first.low] = [(True, radius, -1), (True, -radius, 1)]
    for face, end, way in (
        zip((sample.axes[upright].faces[0], sample.axes[upright].high), whole, (-1, 1), strict=True) if upright else ()
    ):
        lines.setdefault(face, []).append((False, end, way))
    breadth = half_width + scene.covering(first.high)
    for face, flux, insulated in _marks(scene.run):
        for is_upright, at, way in lines.get(face, ()):
            depth = way * (min(size, abs(at)) if face == "inner" else size)
            if insulated and sample.shape == "sphere":
                ax.add_patch(Annulus((0, 0), max(abs(at), abs(at + depth / 2)), abs(depth) / 2, **_HATCHING))
            elif insulated:
                box = (
                    ((at, whole[0]), depth / 2, whole[1] - whole[0])
                    if is_upright
                    else ((-breadth, at), 2 * breadth, depth / 2)
                )
                ax.add_patch(Rectangle(*box, **_HATCHING))
            if flux:
                tip, tail = ((each, 0.0) if is_upright else (breadth / 2, each) for each in (at, at + 1.8 * depth))
                ax.annotate(
                    "", tip, tail, arrowprops={"arrowstyle": "-|>", "color": VERMILION, "shrinkA": 0, "shrinkB": 0}
                )


def _drawn_at(scene: _Scene, span: Span, coordinate: Quantity, half_width: float) -> float:
    if face := span.face_of(coordinate):
        return half_width if face == span.axis.high else scene.unit.factor * span.start(scene.means)
    at = scene.unit.factor * span.from_centre(coordinate, scene.means)
    return at if span.axis.low else abs(at)


def _probes(scene: _Scene, upright: int, top: float, ax: Axes) -> None:
    sensors, positions, half_widths = scene.description.sensors, scene.run.positions, scene.half_widths
    # With one coordinate, probes are spread in a direction that does not matter, so that none hides another.
    spreads = np.linspace(1, -1, len(positions) + 2)[1:-1]
    for spread, (column, place) in zip(spreads, positions.items(), strict=True):
        at = np.array([_drawn_at(scene, *each) for each in zip(scene.spans, place, half_widths, strict=True)])

        def drawn(points: np.ndarray, spread: float = spread) -> tuple[np.ndarray, np.ndarray]:
            first = points[:, 0]
            if scene.description.sample.shape == "sphere":
                return first * np.cos(1.5 * spread), first * np.sin(1.5 * spread)
            return first, points[:, upright] if upright else np.full(len(first), top * spread)

        for axis in (0, upright) if upright else (0,):
            if (each := place[axis]).inferred:
                span, ends = scene.spans[axis], np.array([at, at])
                middle, limits = (
                    scene.unit.factor * span.from_centre(each),
                    (scene.unit.factor * span.start(scene.means), half_widths[axis]),
                )
                band = (middle if span.axis.low else abs(middle)) + 2 * scene.unit.factor * each.sd * np.array([-1, 1])
                ends[:, axis] = limits if each.unknown else band.clip(*limits)
                ax.plot(*drawn(ends), color=colour(column), linewidth=4, alpha=0.35, solid_capstyle="butt")
        name, marker = plain(probe_name(sensors[column].name, column)), _MARKERS[column % len(_MARKERS)]
        ax.plot(*drawn(at[None]), marker, color=colour(column), fillstyle="none", mew=1.3, ms=6, label=name, zorder=3)
