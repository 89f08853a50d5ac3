"""Spectral elements along each axis: the method for every body that is not a product of symmetric axes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description, Solver
from jaxheat._experiment.description.geometry import HEATER, Span
from jaxheat._experiment.description.run import Run
from jaxheat._runtime.units import ATMOSPHERE

if TYPE_CHECKING:
    from jaxheat._heat.space import Space

_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# Sizes by the number of axes, since the cost goes as the size to that power.
_ROUGH = {1: 3, 2: 2, 3: 2}
_MOST = {1: 64, 2: 24, 3: 8}
_MOST_WITH_MANY_PROBES = {1: 64, 2: 12, 3: 6}
_PLANNING = {1: 8, 2: 4, 3: 3}
_TRIAL_SIZES = {1: (24, 96), 2: (6, 12, 18, 36), 3: (6, 9, 12)}  # trials are padded to these, to compile seldom
_LEAST_TRIAL_STEPS = 4096  # padding steps are skipped, so they cost little
_LEAST_SHARE = 1 / 8  # of the size, for a thin layer or a short axis
_SKIN = 0.4  # of the depth that heat reaches in a run; elements grow in proportion beyond it


class _Block(NamedTuple):
    """The sample or a layer, along one axis."""

    start: float
    length: float
    depth: float  # the penetration depth √(diffusivity · duration)
    open_ends: tuple[bool, bool]  # whether heat crosses each of its ends
    share: float  # its number of elements, over the solver's size
    at_edge: bool = False  # it is a layer that meets others at an edge, where the flux is singular


class SpectralElements(Solver):
    """The size is the number of cubic elements from the centre to the surface, along the axis that needs most."""

    name, words, size_key = "elements", "the element method", "elements"
    splits = costly = True

    def unsupported_feature(self, description: Description) -> str:
        return ""

    def space(self, description: Description, run: Run, size: int, padded: int, conductivity: float) -> "Space":
        from jaxheat._heat.elements.crank_nicolson import Elements
        from jaxheat._heat.elements.mesh import make_mesh

        sample, meshes = description.sample, []
        for span in description.spans(run):
            axis = span.axis
            blocks, sample_block = _blocks(description, run, span, conductivity)
            edges = [_edges(block, size, axis.curved, not (axis.low or number)) for number, block in enumerate(blocks)]
            padded_count = sum(_element_count(block, padded) for block in blocks)
            meshes.append(make_mesh(edges, padded_count, axis.curved, sample_block, axis.low, axis.high))
        return Elements(tuple(meshes), sample.shrinking, not run.pressure.is_constant, sample.expansion is not None)

    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        return [size for size in _SIZES if size <= (_MOST_WITH_MANY_PROBES if many_probes else _MOST)[axes]]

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
        padded_steps = _LEAST_TRIAL_STEPS
        while padded_steps < steps:
            padded_steps *= 4
        return next((padded for padded in _TRIAL_SIZES[axes] if padded >= size), size), padded_steps


def _blocks(description: Description, run: Run, span: Span, conductivity: float) -> tuple[list[_Block], int]:
    """The blocks in order from the axis's start, and the index of the sample's."""
    capacity = description.sample.heat_capacity(ATMOSPHERE, description.conductivity.at_temperature)
    depth = math.sqrt(conductivity / float(capacity) * run.duration)
    longest = max(_resolved_length(other_span, depth) for other_span in description.spans(run))
    faces = [run.faces.get(name) for name in (span.axis.low, span.axis.high)]
    below, above = (description.layers.get(name, ()) for name in (span.axis.low, span.axis.high))
    open_ends = [
        bool(face and (face.outside or face.flux or layers)) for face, layers in zip(faces, (below, above), strict=True)
    ]
    share = max(math.sqrt(_resolved_length(span, depth) / longest), _LEAST_SHARE) * max(sum(open_ends), 1)
    blocks = [_Block(span.start(), span.half_width() - span.start(), depth, (open_ends[0], open_ends[1]), share)]
    for layers, outward in ((below, False), (above, True)):
        for wall in layers:
            beside = () if span.axis.curved else description.layers.get("side", ())  # which share its elements
            length = wall.thickness.value
            diffusivity = min(layer.conductivity.value / layer.heat_capacity for layer in (wall, *beside))
            layer_depth = math.sqrt(diffusivity * run.duration)
            share = float(np.clip(math.sqrt(min(length / layer_depth, 1.0) * depth / longest), _LEAST_SHARE, 1.0))
            start = blocks[-1].start + blocks[-1].length if outward else blocks[0].start - length
            block = _Block(start, length, layer_depth, (True, True), share, len(run.sizes) > 1)
            blocks.insert(len(blocks) if outward else 0, block)
    if span.axis.low == HEATER and description.heater and description.heater.contact:
        contact_film = _Block(span.start(), span.start(), math.inf, (False, False), 0.0)
        return [contact_film, *blocks], len(below) + 1
    return blocks, len(below)


def _resolved_length(span: Span, depth: float) -> float:
    """depth · asinh(length / depth): the length to resolve from a face, if elements double beyond `depth`."""
    length = (span.half_width() - span.start()) / len(span.axis.faces)
    return depth * math.asinh(length / depth)


def _element_count(block: _Block, size: int) -> int:
    """The block's number of elements. Its share is rounded to eighths, so that similar bodies have one shape."""
    return max(math.ceil(size * round(8 * block.share) / 8), 1)


def _edges(block: _Block, size: int, curved: int, centred: bool) -> np.ndarray:
    """The elements' edges in ξ (see `jaxheat._heat.elements.mesh`), even in ln(1 + distance from a face / skin).

    So elements are short where heat enters, and more so the more there are.
    """
    count, length = _element_count(block, size), block.length
    skin = _SKIN * min(length, block.depth) / (size**2 if block.at_edge else math.sqrt(count))
    near = np.geomspace(1e-3 * skin, length, 200)
    x = np.unique(np.concatenate([[0], near[:-1], length - near[:-1], [length]]))
    skins = (min(skin, block.start) if curved and not centred else skin, skin)
    ends = (np.log1p(x / skins[0]), -np.log1p((length - x) / skins[1]))
    spacing = sum((term for term, is_open in zip(ends, block.open_ends, strict=True) if is_open), 1e-3 * x / length)
    x = np.interp(np.linspace(spacing[0], spacing[-1], count + 1), spacing, x)
    places = x**2 if centred else np.log1p(x / block.start) if curved else x
    return places / places[-1]
