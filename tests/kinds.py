"""One small experiment of each kind. The readings are plain formulas, so no solver made them."""

import numpy as np
from builders import changed, paper, plunge, shaped, with_log

TIMES = np.arange(0.0, 301, 5)
_RISE = 1 - np.exp(-((TIMES / 150) ** 2)) + 0.002 * np.sin(TIMES**2)
_CYCLE = np.interp(TIMES, [0, 20, 80, 200, 210], [0.1, 0.1, 400, 400, 0.1])
BATH = {"time [s]": TIMES, "centre [K]": 290 + 30 * _RISE, "bath [K]": 350 + np.cos(TIMES / 40)}
VESSEL = {"time [s]": TIMES, "centre [K]": 290 + 0.025 * _CYCLE + _RISE, "bath [K]": 290 + 0.01 * _CYCLE}
VESSEL["p [MPa]"] = _CYCLE
LONG = {"time [s]": (_LONG := np.linspace(0, 300, 12_001))}
LONG["centre [K]"] = 320 - 30 * np.exp(-((_LONG / 150) ** 2)) + 0.05 * np.sin(1e4 * _LONG**2)

_BASE = plunge(
    with_log(BATH)
    | {"sensor.0.position": "6 ± 1 mm", "sensor.0.noise": "0.5 ± 0.1 K", "numerics": {"modes": 10, "steps": 60}}
)
_CYCLED = {"run.0.log": VESSEL, "run.0.outside": {"column": "bath"}, "run.0.pressure": {"column": "p"}}
_WALL = {"thickness": "2 ± 0.1 mm", "conductivity": "unknown", "density": "2200 kg/m3", "specific_heat": "1 kJ/(kg K)"}
_LAYER, _ELEMENTS = _WALL | {"expansion": "3e-4 1/K"}, {"numerics": {"elements": 2, "steps": 60}}
_POINTS = {"numerics": {"method": "finite-difference", "points": 27, "steps": 60}}
_PERFECT = {"surface.heat_transfer": "perfect"}
_CAN = {"sample.length": "30 ± 1 mm", "sensor.0.height": "unknown"}
_SLOPE = {"conductivity.temperature_slope": "unknown"}
_CHANGES = {
    "slab": shaped("slab") | {"surface.heat_transfer": "unknown", "sample.thickness": "40 ± 1 mm"},
    "sphere, perfect": shaped("sphere") | _PERFECT | {"sensor.0.lag": "unknown"},
    "probe on a perfect surface": _PERFECT | {"sensor.0.position": "20 mm", "sensor.0.noise": "20 K"},
    "points": _POINTS,
    "points, perfect, sloped": _POINTS | _PERFECT | _SLOPE,
    "can": _CAN,
    "can, perfect, sloped": _CAN | _PERFECT | _SLOPE,
    "brick": {"sample.shape": "brick", "sample.radius": None, "sample.size": ["40 mm", "30 ± 1 mm", "20 mm"]}
    | {"sensor.0.position": ["0 mm", "-5 ± 1 mm", "2 mm"]},
    "wall": {"wall": _WALL},
    "wall, perfect, in a cycle": _CYCLED
    | _PERFECT
    | {"wall": _WALL | {"expansion": "3e-4 1/K"}, "sample.compression_heating": "unknown"},
    "water": _CYCLED | {"sample": {"shape": "cylinder", "radius": "20 mm", "material": "water", "shrinks": "evenly"}},
    "water-like": _CYCLED | {"sample.material": "water-like", "sample.shrinks": "lengthwise"},
    "tables": _CYCLED
    | {"sample.density": [["0.1 MPa", "1000 kg/m3"], ["500 MPa", "1150 ± 20 kg/m3"]], "sample.shrinks": "evenly"}
    | {"sample.expansion": "4e-4 1/K", "conductivity.prior": "constant"},
    "composition": {"sample.density": None, "sample.specific_heat": None}
    | {"sample.composition": {"water": "80 ± 1 %", "protein": "20 %"}},
    "second logger, begun mid-run": {"run.0.initial_temperature": None, "run.0.ignore_before": "30 s"}
    | {"run.0.outside": {"column": "bath", "log": dict(BATH), "shift": "0 ± 5 s", "lag": "2 s"}},
    "two runs": {"run": [_BASE["run"][0], _BASE["run"][0] | {"radius": "18 ± 1 mm", "heat_transfer": "perfect"}]},
    "jar in a cycle": _CYCLED
    | _ELEMENTS
    | {"sample.length": "30 ± 1 mm", "sample.material": "water-like", "sample.shrinks": "lengthwise"}
    | {"surface.side.layers": [_LAYER], "surface.top": {"heat_transfer": "unknown", "layers": [_LAYER, _LAYER]}},
    "needle": _ELEMENTS
    | {"heater": {"radius": "1 mm", "density": "7 kg/l ± 9 %", "specific_heat": "0.5 kJ/(kg K)", "contact": "unknown"}}
    | {"run.0.power": "8 ± 0.1 W/m", "sensor.0.position": "heater", "sensor.0.gain": "0 ± 1 %"},
    "flux, tables and a curve": shaped("slab")
    | _ELEMENTS
    | {"run.0.top.flux": "500 W/m2", "surface.heat_transfer": [["0 s", "unknown"], ["99 s", "9 W/(m2 K)"]]}
    | {"sample.density": [["0 °C", "1 kg/l"], ["99 °C", "0.9 kg/l ± 1 %"]], "conductivity.temperature_slope": "curve"},
    "long log": {"run.0.log": LONG, "sensor.0.noise": None},
}
KINDS = {name: changed(_BASE, changes) for name, changes in _CHANGES.items()}
KINDS["paper"] = paper(1, {"numerics": {"modes": 10, "steps": 60}})
