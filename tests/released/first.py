"""A program written against the first release. It uses every name, argument and flag, and must never be edited to pass.

It runs in an empty folder.
"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas
from matplotlib import pyplot
from numpyro.infer import MCMC, Predictive

import jaxheat
from jaxheat._cli import main  # what the `jaxheat` command calls


def command(line, statuses=(0,)):
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    assert status in statuses, line


BODY = {
    "sample": {"shape": "sphere", "radius": "10 mm", "density": "1050 kg/m3", "specific_heat": "3800 J/(kg K)"},
    "surface": {"heat_transfer": "300 W/(m2 K)"},
    "sensor": [{"name": "core", "position": "0 mm", "noise": "0.1 K", "correlation": 0}],
    "conductivity": {"assumed": "0.5 W/(m K)"},
    "numerics": {"method": "modal", "modes": 8, "steps": 64},
}
RUN = {"duration": "400 s", "interval": "10 s", "initial_temperature": "20 °C", "outside": "70 °C"}
KILL = {"d_value": "30 s", "at_temperature": "65 °C", "z_temperature": "8 K"}


def toml(document):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + "}"
        return f"[{', '.join(map(value, item))}]" if isinstance(item, list) else json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in document.items())


Path("plan.toml").write_text(toml(BODY | {"format": 1, "run": [RUN], "inactivation": KILL}))
assert isinstance(jaxheat.__version__, str) and issubclass(jaxheat.InputError, ValueError)

plan = jaxheat.Experiment(**BODY, run=[RUN], wall=None, inactivation=KILL)
log = jaxheat.simulate(experiment=plan, run=1, noise=True, seed=1)
assert list(log) == ["time [s]", "core [K]"]
experiment = jaxheat.load(path="plan.toml", data=log)
result = jaxheat.fit(experiment=experiment, kernel="auto", seed=1, ess=200, max_steps=None)
assert isinstance(result, jaxheat.Result) and isinstance(result.experiment, jaxheat.Experiment)
(k,) = result.summary["conductivity"]
assert abs(k["mean"] - 0.5) < 4 * k["sd"] and result.posterior["conductivity"].dims == ("chain", "draw", "entry")
result.save(folder="fitted", report=False)
assert jaxheat.open_result(path="fitted/result.nc").summary == result.summary
assert jaxheat.to_arviz(result=result, draws=40).log_likelihood["readings"].sizes["reading"] == 41
assert jaxheat.gradcheck(experiment=experiment)["passed"]

design = jaxheat.design(experiment=plan)
prediction = jaxheat.predict(result=result, process=plan, target=2, probability=0.75, draws=40, seed=1)
assert isinstance(design, jaxheat.Design) and design.summary["informed_directions"] == 1
assert isinstance(prediction, jaxheat.Prediction) and prediction.summary["hold"]["status"] == "reached"
design.save(folder="design", report=False)
prediction.save(folder="prediction", report=False)

ax = pyplot.subplots()[1]
for drawn in (
    result.plot_conductivity(ax=ax),
    result.plot_temperatures(run=1, ax=ax),
    result.plot_residuals(run=1, ax=ax),
    result.plot_parameter(name="sensor.core.offset", ax=ax),
    result.plot_trace(name="lp", ax=ax),
    design.plot_conductivity(ax=ax),
    design.plot_sensitivity(run=1, ax=ax),
    prediction.plot_temperatures(ax=ax),
    prediction.plot_log_reduction(ax=ax),
):
    assert drawn is ax

with jax.enable_x64(True):
    key = jax.random.key(0)
    assert jaxheat.forward(experiment=plan, run=1)(conductivity=jnp.array([0.5])).shape == (41, 1)
    drawn = Predictive(jaxheat.numpyro_model(experiment=experiment), num_samples=2)(key)
    assert {"k", "conductivity", "sensor.core.offset", "run.1.readings.core"} <= set(drawn)

    prior = jaxheat.TruncatedGMRF(sigma2=0.01, experiment=jaxheat.example(number=1))
    assert np.isfinite(prior.log_prob(prior.sample(key))) and prior.log_z0 < 0

    def model():
        numpyro.sample("wait", dist.Exponential(numpyro.sample("rate", dist.Gamma(2.0))), obs=1.0)

    for kernel, start in (
        (jaxheat.TWalk(model=model, exchange=("wait",), weights={"walk": 1, "traverse": 1}), None),
        (jaxheat.TWalk(potential_fn=lambda x: x**2 / 2), (0.0, 1.0)),
    ):
        mcmc = MCMC(kernel, num_warmup=10, num_samples=200, progress_bar=False)
        mcmc.run(key, init_params=start, extra_fields=("accept_prob", "potential_energy"))
        assert 0 < kernel.acceptance(state=mcmc.last_state)["walk"] < 1

SAMPLING = "--seed 1 --ess 200 --max-steps 100000 --no-report --resume"
READING = "--time 1 --time-unit s --date-order dmy --decimal ."
command("--version")
command("demo --example 1 --out demo --no-report")
command("simulate plan.toml --out log.csv --run 1 --noise --seed 1")
command(f"inspect log.csv --csv {READING}")
command(f"init new --from log.csv {READING}")
pandas.DataFrame(log).to_excel("book.xlsx", index=False)
command("inspect book.xlsx --sheet 1")
command("init book --from book.xlsx --sheet 1")
command(f"fit plan.toml --data log.csv --out auto --kernel auto --check-gradients {SAMPLING}")
for name in ("twalk", "nuts"):
    command(f"fit plan.toml --data log.csv --out {name} --kernel {name} --max-steps 400 --no-report", (1,))
Path("logged.toml").write_text(
    toml(BODY | {"run": [{"log": "log.csv", "outside": "70 °C", "initial_temperature": "20 °C"}]})
)
command(f"batch logged.toml --out batch --kernel auto {SAMPLING}")
command("gradcheck logged.toml --json")
command("report auto")
command("design plan.toml --out design --no-report")
command("predict auto plan.toml --out prediction --target 2 --probability 0.75 --draws 40 --seed 1 --no-report")
for written in ("auto/report.html", "auto/summary.json", "auto/conductivity.csv", "batch/logged/result.nc"):
    assert Path(written).is_file(), written
