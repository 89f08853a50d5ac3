"""Spectral elements along each axis: the method for every body that is not a product of symmetric axes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.geometry import HEATER, Span
from jaxheat._experiment.description.solver import Solver
from jaxheat._runtime.units import ATMOSPHERE

if TYPE_CHECKING:
    from jaxheat._heat.space import Space

_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# By the number of axes.
_ROUGH, _MOST, _MOST_WITH_MANY_PROBES = {1: 3, 2: 2, 3: 2}, {1: 64, 2: 24, 3: 8}, {1: 64, 2: 12, 3: 6}
_PLANNING = {1: 8, 2: 4, 3: 3}
_TRIAL_SIZES = {1: (24, 96), 2: (6, 12, 18, 36), 3: (6, 9, 12)}
_LEAST_TRIAL_STEPS = 4096
_LEAST_SHARE = 1 / 8  # of the size, for a thin layer or a short axis
_SKIN = 0.4  # of the depth that heat reaches in a run; elements grow in proportion beyond it


class _Block(NamedTuple):
    """The sample or a layer, along one axis."""

    start: float
    length: float
    depth: float  # that heat reaches in it during the run
    stirred: tuple[bool, bool]  # whether heat crosses each of its ends
    share: float  # of the size
    cornered: bool = False  # it is a layer that meets others at an edge, where the flux is singular


class SpectralElements(Solver):
    """The size is the number of cubic elements from the centre to the surface, along the axis that needs most."""

    name, words, size_key = "elements", "the element method", "elements"
    splits = costly = True

    def lacks(self, description: Description) -> str:
        return ""

    def space(self, description: Description, run: Run, size: int, padded: int, conductivity: float) -> "Space":
        from jaxheat._heat.elements.crank_nicolson import Elements
        from jaxheat._heat.elements.mesh import make_mesh

        sample, meshes = description.sample, []
        for span in description.spans(run):
            (blocks, own), axis = _blocks(description, run, span, conductivity), span.axis
            edges = [_edges(each, size, axis.curved, not (axis.low or number)) for number, each in enumerate(blocks)]
            room = sum(_count(each, padded) for each in blocks)
            meshes.append(make_mesh(edges, room, axis.curved, own, axis.low, axis.high))
        return Elements(tuple(meshes), sample.shrinking, not run.pressure.is_constant, sample.expansion is not None)

    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        return [each for each in _SIZES if each <= (_MOST_WITH_MANY_PROBES if many_probes else _MOST)[axes]]

    def rough_size(self, axes: int) -> int:
        return _ROUGH[axes]

    def planning_size(self, axes: int, thinness: float) -> int:
        return _PLANNING[axes]

    def finer(self, size: int) -> tuple[int, float]:
        """The error goes as the fourth power of the elements' length, and more slowly near a corner."""
        return size + max(size // 2, 2), 1.4

    def affordable_error(self, axes: int) -> float | None:
        return 0.0 if axes == 1 else None

    def padded_trial(self, axes: int, size: int, steps: int) -> tuple[int, int]:
        room = _LEAST_TRIAL_STEPS
        while room < steps:
            room *= 4
        return next((each for each in _TRIAL_SIZES[axes] if each >= size), size), room


def _blocks(description: Description, run: Run, span: Span, conductivity: float) -> tuple[list[_Block], int]:
    """From the axis's start, and which of them is the sample."""
    capacity = description.sample.heat_capacity(ATMOSPHERE, description.conductivity.at_temperature)
    depth = math.sqrt(conductivity / float(capacity) * run.duration)
    longest = max(_reach(each, depth) for each in description.spans(run))
    faces = [run.faces.get(name) for name in (span.axis.low, span.axis.high)]
    below, above = (description.layers.get(name, ()) for name in (span.axis.low, span.axis.high))
    stirred = [
        bool(face and (face.outside or face.flux or layers)) for face, layers in zip(faces, (below, above), strict=True)
    ]
    share = max(math.sqrt(_reach(span, depth) / longest), _LEAST_SHARE) * max(sum(stirred), 1)
    blocks = [_Block(span.start(), span.half_width() - span.start(), depth, (stirred[0], stirred[1]), share)]
    for layers, outward in ((below, False), (above, True)):
        for wall in layers:
            beside = () if span.axis.curved else description.layers.get("side", ())  # which share its elements
            length, diffusivity = (
                wall.thickness.value,
                min(w.conductivity.value / w.heat_capacity for w in (wall, *beside)),
            )
            own = math.sqrt(diffusivity * run.duration)
            share = float(np.clip(math.sqrt(min(length / own, 1.0) * depth / longest), _LEAST_SHARE, 1.0))
            start = blocks[-1].start + blocks[-1].length if outward else blocks[0].start - length
            blocks.insert(len(blocks) * outward, _Block(start, length, own, (True, True), share, len(run.sizes) > 1))
    if contact := bool(span.axis.low == HEATER and description.heater and description.heater.contact):
        blocks.insert(0, _Block(span.start(), span.start(), math.inf, (False, False), 0.0))
    return blocks, len(below) + contact


def _reach(span: Span, depth: float) -> float:
    """How far from a face it must be resolved. Beyond `depth`, elements can double."""
    length = (span.half_width() - span.start()) / len(span.axis.faces)
    return depth * math.asinh(length / depth)


def _count(block: _Block, size: int) -> int:
    return max(math.ceil(size * round(8 * block.share) / 8), 1)


def _edges(block: _Block, size: int, curved: int, centred: bool) -> np.ndarray:
    """In ξ. Elements are short where heat enters, and more so the more there are."""
    count, length = _count(block, size), block.length
    skin = _SKIN * min(length, block.depth) / (size**2 if block.cornered else math.sqrt(count))
    near = np.geomspace(1e-3 * skin, length, 200)
    x = np.unique(np.concatenate([[0], near[:-1], length - near[:-1], [length]]))
    skins = (min(skin, block.start) if curved and not centred else skin, skin)
    ends = (np.log1p(x / skins[0]), -np.log1p((length - x) / skins[1]))
    spacing = sum((each for each, stirred in zip(ends, block.stirred, strict=True) if stirred), 1e-3 * x / length)
    x = np.interp(np.linspace(spacing[0], spacing[-1], count + 1), spacing, x)
    places = x**2 if centred else np.log1p(x / block.start) if curved else x
    return places / places[-1]
