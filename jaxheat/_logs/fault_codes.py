"""Fault codes: numbers that a logger writes in place of a reading."""

import numpy as np

from jaxheat._runtime.units import TEMPERATURE, find_unit

_SENTINELS = (-9999, -9999.9, -9999.99, -99999, -999999, -32768)
_TEMPERATURE_SENTINELS = (-999, -999.9, -999.99, -3276.8, -6999, -7999, 3276.7, 7999, 9999, 9999.9, 32767, 99999)
_OVERLOAD = 1e30  # SCPI instruments write 9.9e37
# The ends of common converters' ranges. A probe may pass through these, so they count only after a jump.
_COLD_CODES = (-127, -196.6, -128, -99, -99.9, -99.99, -242.02, -270, -273, -273.15, -327.68, -459.67, -888, -888.88)
_HOT_CODES = (327.67, 655.35, 888.8, 888.88, 988.79, 999, 999.9, 999.99, 1023.75, 1370, 1372, 2047.75, 6553.5)
_POWER_ON = (85, 185)  # a DS18B20 before its first conversion, in °C and °F
_MAX_POWER_ON_ROWS = 3  # a longer stay at that value is a true reading
_JUMP, _FAR_JUMP = 15.0, 100.0  # degrees between neighbouring rows
_PLAUSIBLE = (-90.0, 600.0)  # degrees


def fault_values(values: np.ndarray, unit: str, thermal: bool) -> np.ndarray:
    """A mask of the values that are fault codes. `thermal` says that they are temperatures, whatever the unit."""
    scale = find_unit(unit, TEMPERATURE)
    thermal |= scale is not None
    sentinels = _SENTINELS + _TEMPERATURE_SENTINELS if thermal else _SENTINELS
    faulty = np.isin(values, sentinels) | (np.abs(values) >= _OVERLOAD)
    if not unit or (scale and scale.zero):  # the codes are in °C or °F
        rows = np.flatnonzero(~faulty & ~np.isnan(values))
        faulty[rows] = _isolated_codes(values[rows], thermal)
    return faulty


def _isolated_codes(values: np.ndarray, thermal: bool) -> np.ndarray:
    """A mask of the runs of one value that are faults, judged by the jumps into and out of each run."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    levels, lengths = values[starts], np.diff(starts, append=len(values))
    steps = np.diff(levels, prepend=np.nan, append=np.nan)
    into, out_of = steps[:-1], steps[1:]
    coded = np.isin(levels, _COLD_CODES + _HOT_CODES if thermal else _COLD_CODES)
    nearest = np.fmin(np.abs(into), np.abs(out_of))
    faulty = coded & (nearest > _JUMP) & ~(into * out_of > 0)
    faulty |= coded.all() & thermal  # a probe that was never plugged in
    # A set point also jumps and stays, but has few values.
    if thermal and len(np.unique(levels[:10_000])) > 5:
        turns = ~(into * out_of > 0)
        faulty |= np.isin(levels, _POWER_ON) & (lengths <= _MAX_POWER_ON_ROWS) & (nearest > _JUMP) & turns
        returns = (nearest > _FAR_JUMP) & (np.abs(into + out_of) < nearest / 3)
        far = returns & ((levels < _PLAUSIBLE[0]) | (levels > _PLAUSIBLE[1]))
        faulty |= np.isin(levels, levels[far])
    return np.repeat(faulty, lengths)
