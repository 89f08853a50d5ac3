"""A program written against the release that added verdicts, replicates and F values. It must never be edited to pass.

It runs in an empty folder.
"""

from pathlib import Path

import numpy as np

import jaxheat
from jaxheat._cli import main  # what the `jaxheat` command calls

SETUP = {
    "sample": {"shape": "cylinder", "radius": "20 mm", "density": "1000 kg/m3", "specific_heat": "4000 J/(kg K)"},
    "surface": {"heat_transfer": "200 W/(m2 K)"},
    "sensor": [{"name": "centre", "position": "0 mm", "noise": "0.1 K", "offset": "0 K", "correlation": 0}],
    "about": {"title": "A trial", "product": "gel", "lot": "1", "operator": "day shift", "notes": "synthetic"},
}
RUN = {"initial_temperature": "290 K", "outside": "390 K"}
PROCESS = '[sample]\nshape = "cylinder"\nradius = "20 mm"\n[[run]]\nduration = "1 h"\n'
PROCESS += 'initial_temperature = "290 K"\noutside = "390 K"\n'

planned = RUN | {"duration": "1 h", "interval": "20 s"}
log = jaxheat.simulate(jaxheat.Experiment(**SETUP, conductivity={"assumed": "0.5 W/(m K)"}, run=[planned]), noise=True)
run = RUN | {"log": log, "group": "A", "start": "0 s"}
result = jaxheat.fit(jaxheat.Experiment(**SETUP, conductivity={"between_runs": "3 %"}, run=[run]), alternatives=False)
assert {"verdict", "alternatives", "log_evidence", "runs", "groups", "inputs"} <= result.summary.keys()
assert jaxheat.compare([result, result])[0].keys() >= {"result", "log_evidence", "se", "probability"}
result.save("fit")

Path("process.toml").write_text(PROCESS)
options = {"f_value": "6 min", "group": "A", "initial": ["290 K"], "retort": ["390 K"], "draws": 200}
assert jaxheat.predict(result, "process.toml", **options).summary["hold"]["extend_s"] > -3600

np.savetxt("log.csv", np.transpose(list(log.values())), delimiter=",", header=",".join(log), comments="")
Path("e.toml").write_text(
    '[sample]\ncan = "202x204"\ndensity = "1000 kg/m3"\nspecific_heat = "4000 J/(kg K)"\n[surface]\n'
    'heat_transfer = "unknown"\n[[sensor]]\nname = "centre"\nposition = "0 mm"\n'
    '[[run]]\nlog = "log.csv"\noutside = "390 K"\n'
)
for line in (
    "predict fit process.toml --out prediction --f-value 6min --group A --initial 290K --retort 390K --draws 200 "
    "--no-report --figures svg",
    "penetration e.toml --json --out penetration --no-report --figures pdf",
    "compare fit fit --json",
    "init new --from log.csv --columns samples --template jar",
    *(f"export fit --format {each} --at 0.1" for each in ("csv", "comsol", "latex", "methods")),
):
    assert main(line.split()) == 0, line
