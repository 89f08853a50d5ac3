"""What `[surface]`, `[wall]`, `[heater]` and a run together say of each face."""

from collections.abc import Container, Iterable
from typing import NamedTuple

from jaxheat._experiment.description.boundary import Face, boundary
from jaxheat._experiment.description.geometry import FACES, HEATER, Axis, axes_of, faces_of
from jaxheat._experiment.schema import sections as schema
from jaxheat._experiment.schema.section import missing
from jaxheat._experiment.schema.syntax import QuantityTable
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity


class FaceTransfer(NamedTuple):
    """The heat transfer coefficient that applies to one face in one run."""

    coefficient: Quantity | QuantityTable | str | None  # a word is "perfect" or "insulated"
    key: str  # among the run's drives
    name: str  # among the unknowns


def has_unlike_ends(tables: Iterable[Container[str]]) -> bool:
    """The body is symmetric about its mid-plane until `[surface]` or a run says something of its top or its bottom."""
    return any(face in table for table in tables for face in ("top", "bottom"))


def axes(spec: schema.Spec) -> tuple[Axis, ...]:
    ends_differ = has_unlike_ends([spec.surface, *spec.run])
    inner = HEATER if spec.heater else "inner" if "inner_radius" in spec.sample else ""
    return axes_of(spec.sample.shape, any("length" in table for table in (spec.sample, *spec.run)), ends_differ, inner)


def bore(spec: schema.Spec) -> Quantity | None:
    """The sample's inner radius, which a heater's radius also gives."""
    return spec.heater.quantity("radius") if spec.heater else spec.sample.optional("inner_radius", "inner_radius")


def layers(spec: schema.Spec, face: str) -> tuple[schema.Wall, ...]:
    """The face's layers, from the sample outwards. `[wall]` covers every face but a heater's."""
    if face == HEATER:
        return ()
    if spec.wall:
        return (spec.wall,)
    face_table = getattr(spec.surface, face, None)
    return (face_table and face_table.layers) or ()


def transfer(spec: schema.Spec, run: schema.Run, face: str) -> FaceTransfer:
    """The face's own coefficient, or else the run's, or else that of `[surface]`.

    With none of these, a face that has only a flux is insulated.
    """
    face_table = getattr(spec.surface, face, None)
    if face_table and "heat_transfer" in face_table:
        return FaceTransfer(face_table.heat_transfer, f"{face}.heat_transfer", face_table.path("heat_transfer"))
    if "heat_transfer" in run and face != HEATER:
        return FaceTransfer(run.heat_transfer, "heat_transfer", run.path("heat_transfer"))
    only_flux = f"{face}.flux" in run.drives and not {"outside", f"{face}.outside"} & set(run.drives)
    insulated = face == HEATER or (only_flux and "heat_transfer" not in spec.surface)
    return FaceTransfer("insulated" if insulated else spec.surface.heat_transfer, "heat_transfer", "heat_transfer")


def faces(spec: schema.Spec, run: schema.Run) -> dict[str, Face]:
    """The boundary condition of each face, with the keys of the drives that it meets."""
    conditions = {}
    for name in faces_of(axes(spec)):
        coefficient, key, _ = transfer(spec, run, name)
        kind = boundary(coefficient)
        flux = "power" if name == HEATER else f"{name}.flux"
        outside = f"{name}.outside" if f"{name}.outside" in run.drives else "outside"
        conditions[name] = Face(
            kind,
            None if isinstance(coefficient, str) else key,
            outside if kind.meets_outside else None,
            flux if flux in run.drives else None,
        )
    return conditions


def check_faces(spec: schema.Spec, faults: Faults) -> None:
    earlier_faults = len(faults.lines)
    _check_heater(spec, faults)
    _check_names(spec, faults)
    for run in spec.run if len(faults.lines) == earlier_faults else ():
        _check_run(spec, run, faults)
    layered = [table for face in FACES if (table := getattr(spec.surface, face)) and table.layers]
    if spec.wall and layered:
        remedy = "Remove [wall], and list it among the `layers` of each face that has it."
        faults.add(layered[0].path("layers"), f"[wall] already covers every face. {remedy}")
    elif spec.sample.shape == "brick" and (spec.wall or layered):
        faults.add(
            "wall" if spec.wall else layered[0].path("layers"),
            "a wall around a brick is not supported, nor are layers on one. A thin tray or pouch holds next to no "
            'heat: remove this, and set heat_transfer = "unknown" to take in its resistance. A broad brick in a '
            "thick tray can be described as a slab.",
        )


def _check_heater(spec: schema.Spec, faults: Faults) -> None:
    for run in spec.run:
        if spec.heater and "power" not in run:
            faults.add(run.path("power"), missing("power", '[["10 s", "0 W/m"], ["10 s", "8 W/m"]]'))
        elif "power" in run and "heater" not in spec:
            faults.add(run.path("power"), "only a [heater] has a power. Add that section, or give a face a `flux`.")
    if spec.heater and spec.sample.shape != "cylinder":
        remedy = 'Use shape = "cylinder", or give a face a `flux`.'
        faults.add("heater", f"a heater in a {spec.sample.shape} is not supported: it lies along an axis. {remedy}")
    elif spec.heater and len(axes(spec)) > 1:
        remedy = "Remove `length`: a needle of 25 diameters or more acts as an endless one."
        faults.add("heater", f"a heater in a cylinder with a length is not supported. {remedy}")
    elif spec.heater and "inner_radius" in spec.sample:
        faults.add("sample.inner_radius", "the sample begins at the heater's `radius`. Remove this key.")


def _check_names(spec: schema.Spec, faults: Faults) -> None:
    """Add a fault for each face that the file names and the shape lacks."""
    shape, has_length = spec.sample.shape, len(axes(spec)) > 1
    existing = [face for face in FACES if face in faces_of(axes_of(shape, has_length, True, axes(spec)[0].low))]
    remedies = dict.fromkeys(("top", "bottom"), "Give the sample a `length`") if shape == "cylinder" else {}
    if shape in ("cylinder", "sphere") and not spec.heater:
        remedies["inner"] = "Give the sample an `inner_radius`"
    for section in (spec.surface, *spec.run):
        for face in (face for face in FACES if face in section and face not in existing):
            remedy = f"{remedies[face]}, or use" if face in remedies else "Use"
            faults.add(section.path(face), f"this {shape} has no {face} face. {remedy} one of: {', '.join(existing)}.")


def _check_run(spec: schema.Spec, run: schema.Run, faults: Faults) -> None:
    names_no_face = not any(face in table for table in (spec.surface, run) for face in FACES)
    for name, face in faces(spec, run).items():
        face_table = getattr(spec.surface, name, None)
        has_transfer = any("heat_transfer" in table for table in filter(None, (face_table, run, spec.surface)))
        if not has_transfer and transfer(spec, run, name).coefficient is None:
            place = "surface.heat_transfer" if names_no_face else f"surface.{name}.heat_transfer"
            faults.add(place, missing("heat_transfer", '"unknown"' if names_no_face else '"unknown", or "insulated"'))
        if face.outside and face.outside not in run.drives:
            if names_no_face:
                faults.add(run.path("outside"), missing("outside", '"20 °C"'))
            else:
                remedy = f'Add {name} = {{ outside = "20 °C" }} or the run\'s `outside`, or make the face "insulated".'
                faults.add(run.path(f"{name}.outside"), f"the {name} face has no outside. {remedy}")
        if face.flux and not face.boundary.flux_weight:
            remedy = 'Set its heat_transfer to "insulated" or a coefficient, or remove the flux.'
            faults.add(
                run.path(face.flux), f"a perfect face is at its outside's temperature, whatever the flux. {remedy}"
            )
