"""`[inactivation]`: the log reduction is (∫dt/D)^shape, with log10 (D/D_ref) = −(T − T_ref)/z_T − (P − P_ref)/z_P."""

from dataclasses import dataclass
from typing import Any

from jaxheat._core import units
from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity, parse_quantity, stated
from jaxheat._description.drive import TRANSDUCER_NOISE
from jaxheat._spec import rules
from jaxheat._spec.section import Section

KEYS = "d_value at_temperature z_temperature at_pressure z_pressure weibull_shape"
_Z_TEMPERATURE = units.TEMPERATURE_DIFFERENCE._replace(example="10 K")
_Z_PRESSURE = units.PRESSURE._replace(name="pressure difference", example="200 MPa", absolute=False)
_RULES = {
    "d_value": rules.Rule(units.TIME, "lognormal", 1.0, 1.0),
    "at_temperature": rules.TEMPERATURE,
    "z_temperature": rules.Rule(_Z_TEMPERATURE, "lognormal", 1.0, 1.0),
    "at_pressure": rules.PRESSURE,
    "z_pressure": rules.Rule(_Z_PRESSURE, "lognormal", 1.0, 1.0),
}
_OPTIONAL = ("at_pressure", "z_pressure")


@dataclass(frozen=True)
class Inactivation:
    d_value: Quantity
    at_temperature: Quantity
    z_temperature: Quantity
    at_pressure: Quantity | None
    z_pressure: Quantity | None
    weibull_shape: Quantity | None

    @property
    def quantities(self) -> list[Quantity]:
        return [each for each in vars(self).values() if each]


def read_inactivation(section: Section) -> Inactivation:
    found: dict[str, Any] = dict.fromkeys(_OPTIONAL)
    for key, rule in _RULES.items():
        if key in section or key not in _OPTIONAL:
            found[key] = section.quantity(key, rule, section.path(key))
            if found[key].unknown and not found[key].defaulted:
                section.fault(key, 'no log can tell this, so it cannot be "unknown". Give a value, with ± if need be.')
    pressure = found["at_pressure"]
    if "z_pressure" in section and not pressure:
        section.fault("at_pressure", '`z_pressure` needs the pressure of `d_value`. Add it, like "400 MPa".')
    if pressure and not pressure.unknown and pressure.value > TRANSDUCER_NOISE and "z_pressure" not in section:
        section.fault(
            "z_pressure",
            'without it, a D measured under pressure would count at every pressure. Add it, like "200 MPa".',
        )
    return Inactivation(**found, weibull_shape=section.get("weibull_shape", _shape))


def _shape(raw: Any) -> Quantity:
    try:
        # A pure number is read as if it were seconds, so that ± and % mean what they do elsewhere.
        value, sd = parse_quantity(f"{raw} s", units.TIME)
    except InputError:
        value = sd = 0.0
    if value <= 0 or any(letter.isalpha() for letter in str(raw).lower().replace("e", "")):
        raise InputError(f'{raw!r} is not a positive number. Write it like 0.8, or "0.8 ± 0.05".')
    return stated("inactivation.weibull_shape", units.NUMBER, value, sd, "lognormal")
