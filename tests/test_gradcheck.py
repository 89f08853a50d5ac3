import json

import jax
import pytest
from builders import DATA, build, plunge, probes, shaped, with_log

import jaxheat
from jaxheat._cli import main
from jaxheat._heat.modal import Modes

RAMP = [["0 s", "0.1 MPa"], ["300 s", "400 ± 5 MPa"]]
EVERYTHING = {
    "sample.density": "1000 ± 20 kg/m3",
    "sample.specific_heat": "4000 ± 100 J/(kg K)",
    "sample.expansion": "4e-4 1/K ± 10 %",
    "sensor.1.position": "12 ± 0.5 mm",
    "run.0.outside": "350 ± 1 K",
    "run.0.pressure": RAMP,
    "conductivity.prior": "constant",
}


def experiment(changes):
    document = plunge(probes(0, 0.6) | changes | {"sensor.0.noise": "0.1 K", "sensor.1.noise": "0.1 ± 0.02 K"})
    log = jaxheat.simulate(build(document), noise=True)
    return build(plunge(probes(0, 0.6) | changes | with_log(log)))


def test_the_papers_problem(capsys):
    assert main(["gradcheck", str(DATA / "paper-1" / "experiment.toml"), "--json"]) == 0
    check = json.loads(capsys.readouterr().out)
    assert check["passed"]
    assert [each["name"] for each in check["unknowns"]] == ["sigma2", *(f"log_k[{i}]" for i in range(1, 11))]
    assert all(each["autodiff"] == pytest.approx(each["finite_difference"], rel=1e-5) for each in check["unknowns"])


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        (shaped("sphere") | {"sample.radius": "20 ± 0.3 mm", "surface.heat_transfer": "perfect"}, 14),
        pytest.param(
            shaped("slab")
            | {
                "surface.heat_transfer": "200 ± 50 W/(m2 K)",
                "numerics": {"method": "finite-difference", "points": 21, "steps": 60},
            },
            14,
            marks=pytest.mark.long,
        ),
    ],
)
@pytest.mark.slow
def test_every_kind_of_unknown(changes, count):
    check = jaxheat.gradcheck(experiment(EVERYTHING | changes))
    assert check["passed"]
    assert len(check["unknowns"]) == count


def test_a_planted_wrong_derivative_fails(monkeypatch, capsys, tmp_path):
    @jax.custom_jvp
    def slightly_wrong(x):
        return x

    slightly_wrong.defjvp(lambda primals, tangents: (primals[0], 1.001 * tangents[0]))
    step = Modes.implicit_step
    monkeypatch.setattr(
        Modes, "implicit_step", lambda self, state, fourier, *rest: step(self, state, slightly_wrong(fourier), *rest)
    )
    jax.clear_caches()
    arguments = ["fit", str(DATA / "paper-1" / "experiment.toml"), "--check-gradients", "--out", str(tmp_path)]
    assert main(arguments) == 1
    assert "gradient check FAILED" in capsys.readouterr().out
    assert json.loads((tmp_path / "summary.json").read_text())["converged"]
    jax.clear_caches()
