"""How often the 95 % interval on a predicted log reduction holds the truth, over synthetic studies.

python scripts/cover_predictions.py [--studies 200] [--noise-factor 1] [--seed 0]

Each study draws every uncertain quantity from its prior, logs a cylinder's plunge, fits it, and predicts a sphere's.
The log and the true kill both come from the textbook series, which shares nothing with the solver. The kinetics are
invented. It exits 1 unless the coverage is 92 to 98 %.
"""

import argparse
import logging
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from compilation import Compilations
from scipy.integrate import simpson

import jaxheat

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from textbook import remaining

LEAST, MOST = 92, 98
# Mean, sd and unit. The process's own are small, so that the fit decides most of the interval's width.
PRIORS = {
    "k": (0.5, 0.1, "W/(m K)"),
    "density": (1050, 30, "kg/m3"),
    "specific_heat": (3800, 150, "J/(kg K)"),
    "fit radius": (0.015, 5e-5, "m"),
    "fit h": (400, 80, "W/(m2 K)"),
    "radius": (0.02, 3e-5, "m"),
    "h": (800, 20, "W/(m2 K)"),
    "d_value": (30, 0.5, "s"),
    "z": (8, 0.1, "K"),
}
NOISE, TIMES, TERMS = 0.5, np.arange(0, 901, 15.0), 30
START, BATH, PROCESS_BATH, DURATION, REFERENCE, SHAPE = 293.0, 343.0, 348.0, 1200.0, 343.0, 0.8


def stated(name: str) -> str:
    return "{} ± {} {}".format(*PRIORS[name])


def draw_truth(rng: np.random.Generator) -> dict[str, float]:
    """Each is lognormal, with the stated mean and sd."""
    spreads = {name: np.sqrt(np.log1p((sd / mean) ** 2)) for name, (mean, sd, _) in PRIORS.items()}
    return {name: PRIORS[name][0] * np.exp(rng.normal(-(s**2) / 2, s)) for name, s in spreads.items()}


def centre(shape: str, truth: dict[str, float], radius: float, h: float, bath: float, times: np.ndarray) -> np.ndarray:
    fourier = truth["k"] / (truth["density"] * truth["specific_heat"]) * times / radius**2
    return bath + (START - bath) * remaining(shape, h * radius / truth["k"], fourier, [0.0], TERMS)[:, 0]


def true_kill(truth: dict[str, float]) -> float:
    """A body that only warms is least treated at its centre."""
    times = np.linspace(0, DURATION, 121)
    curve = centre("sphere", truth, truth["radius"], truth["h"], PROCESS_BATH, times)
    return float(simpson(10 ** ((curve - REFERENCE) / truth["z"]), x=times) / truth["d_value"]) ** SHAPE


def experiment(readings: np.ndarray) -> jaxheat.Experiment:
    food = {key: stated(key) for key in ("density", "specific_heat")}
    log = {"time [s]": TIMES, "core [K]": readings}
    return jaxheat.Experiment(
        sample={"shape": "cylinder", "radius": stated("fit radius"), **food},
        surface={"heat_transfer": stated("fit h")},
        conductivity={"prior": "constant", "atmospheric": stated("k")},
        sensor=[{"name": "core", "position": "0 m", "noise": f"{NOISE} K", "offset": "0 K", "correlation": 0}],
        run=[{"log": log, "initial_temperature": f"{START} K", "outside": f"{BATH} K"}],
        exact=True,
        numerics={"modes": 10, "steps": 180},  # so that all fits share one compilation
    )


PROCESS: dict[str, Any] = {
    "exact": True,
    "sample": {"shape": "sphere", "radius": stated("radius")},
    "surface": {"heat_transfer": stated("h")},
    "run": [{"duration": f"{DURATION} s", "initial_temperature": f"{START} K", "outside": f"{PROCESS_BATH} K"}],
    "inactivation": {
        "d_value": stated("d_value"),
        "at_temperature": f"{REFERENCE} K",
        "z_temperature": stated("z"),
        "weibull_shape": SHAPE,
    },
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--noise-factor", type=float, default=1.0, help="plant noise this much above what is stated")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.studies < 2:
        parser.error("--studies must be at least 2.")
    logging.getLogger("jaxheat").setLevel(logging.ERROR)
    rng, rows, began = np.random.default_rng(arguments.seed), [], time.process_time()
    with Compilations() as compiled:
        for number in range(arguments.studies):
            truth = draw_truth(rng)
            readings = centre("cylinder", truth, truth["fit radius"], truth["fit h"], BATH, TIMES)
            readings += arguments.noise_factor * NOISE * rng.standard_normal(len(TIMES))
            result = jaxheat.fit(experiment(readings), seed=number)  # every fit counts, converged or not
            stat = jaxheat.predict(result, PROCESS, seed=number).summary["log_reduction"]
            rows.append([true_kill(truth), *(stat[key] for key in ("mean", "sd", "q025", "q975"))])
            if (number + 1) % 50 == 0:
                print(f"{number + 1} studies in {time.process_time() - began:.0f} CPU seconds", flush=True)
    kill, mean, sd, low, high = np.array(rows).T
    coverage, errors = 100 * np.mean((low <= kill) & (kill <= high)), (mean - kill) / sd
    print(f"{compiled.count} compilations. The intervals' median width is {np.median((high - low) / mean):.0%}.")
    print(f"Errors in sd: mean {errors.mean():.2f}, spread {errors.std(ddof=1):.2f}")
    print(f"The truth lay below the interval {np.sum(kill < low)} times, and above it {np.sum(kill > high)} times.")
    print(f"Coverage: {coverage:.1f} % (target: {LEAST} to {MOST} %)")
    return int(not LEAST <= coverage <= MOST)


if __name__ == "__main__":
    raise SystemExit(main())
