"""One batched solve with a wall, of a can and of a brick, over that of a bare long cylinder; and their fits."""

import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxheat
from benchmarks._shared import EXAMPLES, fits_in_memory

BATCH, MOST_MEMORY = 64, 2e9
MOST = {"wall": 3, "can": 25}
PLASTIC = """[wall]
thickness = "2 mm"
conductivity = "0.25 W/(m K)"
density = "2200 kg/m3"
specific_heat = "1000 J/(kg K)"
expansion = "3.3e-4 1/K"
"""
CYLINDER, RADII = 'shape = "cylinder"\nradius = "42 mm"\n', ('"0 mm"', '"30 mm"')
BODIES = {
    "bare": (CYLINDER, RADII),
    "wall": (CYLINDER + PLASTIC, RADII),
    "can": (CYLINDER + 'length = "40 mm"', RADII),
    "brick": (
        'shape = "brick"\nsize = ["84 mm", "60 mm", "40 mm"]',
        ('["0 m", "0 m", "0 m"]', '["3 cm", "0 m", "0 m"]'),
    ),
}
CYCLE = 'pressure = [["0 s", "0.1 MPa"], ["120 s", "600 MPa"], ["720 s", "600 MPa"], ["730 s", "0.1 MPa"]]'
SETTINGS = {
    "a bath": ('density = "1050 kg/m3"\nspecific_heat = "3600 J/(kg K)"', 'outside = "80 °C"'),
    "water in a cycle": ('material = "water"\nshrinks = "evenly"', f'outside = "20 °C"\n{CYCLE}'),
}


def write(folder: Path, body: str, setting: str) -> Path:
    (shape, positions), (material, drives) = BODIES[body], SETTINGS[setting]
    sensors = "".join(f'[[sensor]]\nname = "p{i}"\nposition = {x}\nnoise = "0.1 K"\n' for i, x in enumerate(positions))
    (path := folder / f"{body}.toml").write_text(
        f'exact = true\n[sample]\n{material}\n{shape}\n[surface]\nheat_transfer = "400 ± 80 W/(m2 K)"\n'
        f'[conductivity]\nprior = "constant"\nassumed = "0.5 W/(m K)"\n{sensors}'
        f'[[run]]\nduration = "2400 s"\ninterval = "5 s"\ninitial_temperature = "20 °C"\n{drives}\n',
        encoding="utf-8",
    )
    return path


@jax.enable_x64(True)
def seconds_per_solve(paths: list[Path], repeats: int) -> np.ndarray:
    """In processor time, and in turns, so that a busy machine slows them all alike."""
    solvers, k = (
        [jax.jit(jax.vmap(jaxheat.forward(jaxheat.load(each)))) for each in paths],
        np.linspace(0.3, 0.7, BATCH),
    )
    seconds = np.zeros((4 * repeats + 1, len(paths)))
    for turn, body in np.ndindex(*seconds.shape):
        began = time.process_time()
        solvers[body](k).block_until_ready()
        seconds[turn, body] = time.process_time() - began
    return np.median(seconds[1:], axis=0) / BATCH


def run(repeats: int) -> bool:
    met = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for setting, bodies in zip(SETTINGS, (list(BODIES), list(BODIES)[:3]), strict=True):
            seconds = seconds_per_solve([write(folder, body, setting) for body in bodies], repeats)
            for body, each in zip(bodies, seconds, strict=True):
                target = f" (target: at most {MOST[body]})" if body in MOST else ""
                print(f"{setting}, {body}: {each * 1e6:.0f} µs, {each / seconds[0]:.1f} times bare{target}", flush=True)
                met.append(each / seconds[0] <= MOST.get(body, np.inf))
        for body, setting in (("can", "a bath"), ("brick", "a bath"), ("can", "water in a cycle")):
            path, log = write(folder, body, setting), folder / "log.csv"
            columns = jaxheat.simulate(jaxheat.load(path), noise=True)
            np.savetxt(log, np.column_stack(list(columns.values())), "%.4f", ",", header=",".join(columns), comments="")
            print(f"{setting}, {body}", end=" ")
            met.append(fits_in_memory(["fit", str(path), "--data", str(log)], MOST_MEMORY))
    print("cheese-in-holder", end=" ")
    met.append(fits_in_memory(["fit", str(EXAMPLES / "cheese-in-holder" / "experiment.toml")], MOST_MEMORY))
    return all(met)
