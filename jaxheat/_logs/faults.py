"""Numbers that a logger writes in place of a reading."""

import numpy as np

from jaxheat._runtime.units import TEMPERATURE, find_unit

_SENTINELS = (-9999, -9999.9, -9999.99, -99999, -999999, -32768)
_TEMPERATURE_SENTINELS = (-999, -999.9, -999.99, -3276.8, -6999, -7999, 3276.7, 7999, 9999, 9999.9, 32767, 99999)
_OVERLOAD = 1e30
# The ends of common converters' ranges. A probe may pass through these, so they count only out of line.
_CODES = (-127, -196.6, -128, -99, -99.9, -99.99, -242.02, -270, -273, -273.15, -327.68, -459.67, -888, -888.88)
_HOT_CODES = (327.67, 655.35, 888.8, 888.88, 988.79, 999, 999.9, 999.99, 1023.75, 1370, 1372, 2047.75, 6553.5)
_POWER_ON, _MOST_POWER_ON_ROWS = (85, 185), 3  # a DS18B20 before its first conversion, in °C and °F
_JUMP, _FAR_JUMP = 15.0, 100.0  # degrees between neighbouring rows
_PLAUSIBLE = (-90.0, 600.0)


def fault_values(values: np.ndarray, unit: str, thermal: bool) -> np.ndarray:
    """Where a column holds no reading. It is `thermal` if the user says so, whatever its unit."""
    scale = find_unit(unit, TEMPERATURE)
    thermal |= scale is not None
    found = np.isin(values, _SENTINELS + _TEMPERATURE_SENTINELS * thermal) | (np.abs(values) >= _OVERLOAD)
    if not unit or (scale and scale.zero):  # the codes are in °C or °F
        rows = np.flatnonzero(~found & ~np.isnan(values))
        found[rows] = _out_of_line(values[rows], thermal)
    return found


def _out_of_line(values: np.ndarray, thermal: bool) -> np.ndarray:
    """Judges each stay at one value by the jumps to the values before and after it."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    levels, lengths = values[starts], np.diff(starts, append=len(values))
    steps = np.diff(levels, prepend=np.nan, append=np.nan)
    into, out_of = steps[:-1], steps[1:]
    coded = np.isin(levels, _CODES + _HOT_CODES * thermal)
    nearest = np.fmin(np.abs(into), np.abs(out_of))
    faulty = coded & (nearest > _JUMP) & ~(into * out_of > 0)
    faulty |= coded.all() & thermal  # a probe that was never plugged in
    # A set point also jumps and stays, but has few values.
    if thermal and len(np.unique(levels[:10_000])) > 5:
        turns = ~(into * out_of > 0)
        faulty |= np.isin(levels, _POWER_ON) & (lengths <= _MOST_POWER_ON_ROWS) & (nearest > _JUMP) & turns
        returns = (nearest > _FAR_JUMP) & (np.abs(into + out_of) < nearest / 3)
        far = returns & ((levels < _PLAUSIBLE[0]) | (levels > _PLAUSIBLE[1]))
        faulty |= np.isin(levels, levels[far])
    return np.repeat(faulty, lengths)
