"""The accuracy figures in docs/performance.md, against the tests' independent references.

python scripts/accuracy.py [--quick]

It needs the `test` extra. `--quick` leaves out the t-walk and NUTS.
"""

import argparse
import itertools
import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxheat

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import test_gmrf
import test_solver
from builders import K, build, expected, paper, plunge, probes, shaped, simulated


def plunges() -> None:
    worst = 0.0
    for shape, biot in itertools.product(test_solver.SHAPES, (0.5, 80)):
        changes = shaped(shape) | test_solver.surface(biot) | probes(*test_solver.POSITIONS)
        found = jaxheat.forward(build(plunge(changes | {"run.0.interval": "2 s"})))(K)
        truth = test_solver.exact(shape, biot, 2.0 * np.arange(len(found)))
        worst = max(worst, np.abs(found - truth)[6:].max() / np.ptp(truth))
    print(f"plunges: largest error after the first five readings {worst:.1e} of the span")


def orders() -> None:
    changes = test_solver.RAMP | probes(0, 0.8) | {"run.0.interval": "100 s"}
    differences = {"method": "finite-difference"}
    for name, refinements in {
        "time, modal": [{"modes": 12, "steps": n} for n in (192, 384, 768)],
        "time, finite differences": [differences | {"points": 41, "steps": n} for n in (192, 384, 768)],
        "space, finite differences": [differences | {"points": n, "steps": 240} for n in (41, 81, 161)],
    }.items():
        solutions = [simulated(plunge(changes | {"numerics": numerics}))[0] for numerics in refinements]
        print(f"order in {name}: {test_solver.order(solutions):.3f}")


def paper_example(number: int, kernels: dict[str, int]) -> None:
    experiment, reference = build(paper(number)), expected(number)
    gaps = jaxheat.TruncatedGMRF(np.array(test_gmrf.SIGMA2), experiment).log_z0 - np.array(test_gmrf.LOG_Z0[number])
    error = max(each["error"] for each in jaxheat.gradcheck(experiment)["unknowns"])
    print(f"example {number}: ln Z0 within {np.abs(gaps).max():.3f}, gradients within {error:.0e}")
    for kernel, ess in kernels.items():
        began = time.perf_counter()
        result = jaxheat.fit(experiment, kernel=kernel, ess=ess)
        knots = result.posterior["conductivity"].values[..., 1:].reshape(-1, 10)
        means = np.abs((knots.mean(axis=0) - reference["mean"]) / reference["sd"]).max()
        sds = np.abs(knots.std(axis=0) / reference["sd"] - 1).max()
        share = abs(float((result.posterior["sigma2"] < 0.02).mean()) - reference["share_of_sigma2_below_0.02"])
        print(
            f"  {result.summary['kernel']}: means within {means:.3f} sd, sds within {100 * sds:.1f} %, share within "
            f"{share:.3f}, converged {result.summary['converged']}, {time.perf_counter() - began:.0f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    kernels = {"auto": 4000} | ({} if parser.parse_args().quick else {"twalk": 1000, "nuts": 1000})
    jax.config.update("jax_enable_x64", True)
    plunges()
    orders()
    for number in (1, 2):
        paper_example(number, kernels)


if __name__ == "__main__":
    main()
