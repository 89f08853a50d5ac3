"""A can's trade code, such as 307x409: its diameter and height over the seams, in inches and sixteenths."""

import re
from collections.abc import Mapping

from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.log import log

_CODE = re.compile(r"\s*([1-9])(0\d|1[0-5])\s*[x×*]\s*([1-9]\d?)(0\d|1[0-5])\s*", re.I)
# mm: a rule of thumb for what the seams and the recessed ends take off the diameter and the height
_SEAM_DIAMETER, _SEAM_HEIGHT = 4.0, 7.0


def with_inside_size(document: Document, faults: Faults) -> Document:
    """The document with the radius and the length that `sample.can` stands for."""
    sample = document.get("sample")
    if not isinstance(sample, Mapping) or "can" not in sample:
        return document
    match = _CODE.fullmatch(code := str(sample["can"]))
    if not match:
        remedy = 'Write it like "307x409", which is 3 7/16 by 4 9/16 inches, or give `radius` and `length`.'
        faults.add("sample.can", f'"{code}" is not a can\'s code. {remedy}')
    elif "radius" in sample or "length" in sample or str(sample.get("shape", "cylinder")).strip().lower() != "cylinder":
        faults.add("sample.can", "this gives a cylinder's radius and length. Remove this key, or those that it gives.")
    faults.raise_any()
    assert match is not None
    outer_diameter, outer_height = (25.4 * (int(match[n]) + int(match[n + 1]) / 16) for n in (1, 3))
    diameter, length = round(outer_diameter - _SEAM_DIAMETER, 1), round(outer_height - _SEAM_HEIGHT, 1)
    log.warning(
        f"{faults.source}: a {code.strip()} can is {outer_diameter:.1f} by {outer_height:.1f} mm over its seams. "
        f"Its food is taken as {diameter} mm across and {length} mm high. If you have measured that, give `radius` and "
        "`length` instead."
    )
    inside = {"shape": "cylinder", "radius": f"{diameter / 2} mm", "length": f"{length} mm"}
    return {**document, "sample": {**sample, **inside}}
