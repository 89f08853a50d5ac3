"""What each command does. Each imports what it needs, so that `--help` and bad input never wait for JAX."""

import argparse
import io
import json
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import jaxheat
from jaxheat._cli.status import CHECK_FAILED, DONE
from jaxheat._results.caution import SOUND
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import locked, refuse_overwriting_inputs
from jaxheat._runtime.log import log
from jaxheat._runtime.outputs import refuse_foreign_files, write_outputs


def demo(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.experiment import describe
    from jaxheat._jobs.fit.run import fit_with_checkpoint
    from jaxheat._jobs.simulate.examples import write_example

    log.info(f"Simulating the paper's example {arguments.example}")
    with locked(arguments.out):
        experiment = jaxheat.load(write_example(arguments.example, arguments.out))
        return _finish(fit_with_checkpoint(arguments.out, describe(experiment), {}, resume=False), arguments)


def inspect(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.inspection import inspect_log

    if arguments.csv and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # it is a file's content, whatever the console's code page
    inspect_log(arguments.log, _log_keys(arguments), sys.stdout, as_csv=arguments.csv)
    return DONE


def init(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.inspection import init_experiment

    are_samples = partial(_are_samples, arguments.columns)
    path = init_experiment(arguments.folder, arguments.log, _log_keys(arguments), arguments.template, are_samples)
    log.info(f"Wrote {path}. Fill it in, then run: jaxheat fit {path}")
    return DONE


def schema(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.schema.sections import Spec

    print(json.dumps(Spec.model_json_schema(), indent=1))
    return DONE


def fit(arguments: argparse.Namespace) -> int:
    if arguments.others:
        raise InputError(
            f"{arguments.others[0]}: `fit` takes one experiment. Use `jaxheat batch` for several, or --data for a log."
        )
    experiment = jaxheat.load(arguments.experiment, data=arguments.data)
    from jaxheat._experiment.experiment import describe
    from jaxheat._inference.sampling.request import Request
    from jaxheat._jobs.fit.fittable import check_fittable
    from jaxheat._jobs.fit.run import fit_with_checkpoint

    options = _given(arguments, Request._fields)
    check_fittable(describe(experiment))
    Request(**options).checked()
    _spare_inputs(experiment, arguments, [arguments.out / "conductivity.csv"])
    with locked(arguments.out):
        result = fit_with_checkpoint(
            arguments.out, describe(experiment), options, arguments.resume, alternatives=arguments.alternatives
        )
        status = _finish(result, arguments)
    if arguments.strict and result.summary["verdict"] != SOUND:
        status = CHECK_FAILED
    if arguments.check_gradients:
        gradients = jaxheat.gradcheck(experiment)
        print("\n" + _gradient_table(gradients))
        return status if gradients["passed"] else CHECK_FAILED
    return status


def batch(arguments: argparse.Namespace) -> int:
    from jaxheat._cli.batch import run_batch
    from jaxheat._inference.sampling.request import Request

    return run_batch(arguments, _given(arguments, Request._fields))


def compare(arguments: argparse.Namespace) -> int:
    from jaxheat._jobs.fit.compare import ranking_text

    ranked = jaxheat.compare(arguments.folders)
    print(json.dumps(ranked, indent=1) if arguments.json else ranking_text(ranked))
    return DONE


def report(arguments: argparse.Namespace) -> int:
    from jaxheat._jobs.fit.result import rebuild_report

    log.info(f"Wrote {rebuild_report(arguments.folder, arguments.figures)} and its figures")
    return DONE


def design(arguments: argparse.Namespace) -> int:
    from jaxheat._jobs.design.result import FILE, check_folder

    experiment = jaxheat.load(arguments.experiment)
    check_folder(arguments.out)
    _spare_inputs(experiment, arguments, [arguments.out / FILE])
    plan = jaxheat.design(experiment)
    plan.save(arguments.out, report=not arguments.no_report)
    log.info(f"Wrote {'' if arguments.no_report else 'report.html, figures/ and '}{FILE} in {arguments.out}")
    print(plan)
    return DONE


def predict(arguments: argparse.Namespace) -> int:
    from jaxheat._cli.predict import run_predict

    keys = ("target", "f_value", "probability", "group", "initial", "retort", "draws", "seed")
    return run_predict(arguments, _given(arguments, keys))


def penetration(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.experiment import describe_as_typed
    from jaxheat._jobs.penetration import text
    from jaxheat._jobs.penetration.run import study

    found = study(describe_as_typed(jaxheat.load(arguments.experiment)))
    for note in text.notes(found.entries):
        log.warning(note)
    if arguments.out:
        found.save(arguments.out, not arguments.no_report, arguments.figures)
        drawn = "" if arguments.no_report else "report.html, figures/, "
        log.info(f"Wrote {drawn}penetration.csv and penetration.json in {arguments.out}")
    print(found.json.rstrip() if arguments.json else text.study_text(found.description, found.entries))
    return DONE if found.has_every_f else CHECK_FAILED


def export(arguments: argparse.Namespace) -> int:
    from jaxheat._jobs.export import FORMATS
    from jaxheat._jobs.export.content import gather_content

    content = gather_content(jaxheat.open_result(arguments.folder)._view, arguments.at)
    if content.verdict != SOUND:
        log.warning(content.caveats[0])
    text = FORMATS[arguments.format](content)
    if arguments.out:
        write_outputs({arguments.out: text.encode()}, "export")
        log.info(f"Wrote {arguments.out}")
        return DONE
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # it is a file's content, whatever the console's code page
    print(text, end="")
    return DONE


def simulate(arguments: argparse.Namespace) -> int:
    from jaxheat._logs.delimited import as_delimited

    experiment = jaxheat.load(arguments.experiment)
    _spare_inputs(experiment, arguments, [arguments.out])
    refuse_foreign_files([arguments.out], "simulate")
    columns = jaxheat.simulate(experiment, run=arguments.run, noise=arguments.noise, seed=arguments.seed)
    write_outputs({arguments.out: as_delimited(columns)}, "simulate")
    log.info(f"Wrote {arguments.out}")
    return DONE


def gradcheck(arguments: argparse.Namespace) -> int:
    experiment = jaxheat.load(arguments.experiment)
    check = jaxheat.gradcheck(experiment)
    print(json.dumps(check, indent=1) if arguments.json else _gradient_table(check))
    return DONE if check["passed"] else CHECK_FAILED


def _are_samples(told: str | None, names: list[str]) -> bool:
    """It asks only at a terminal, so that scripts never wait."""
    asking = told is None and sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    while asking and told not in ("probes", "samples"):
        question = f"Are the {len(names)} columns probes in one sample, or separate samples? [probes/samples] "
        print(question, end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            break
        told = next(
            (word for word in ("probes", "samples") if line.strip() and word.startswith(line.strip().lower())), None
        )
    if told is None:
        log.info(
            f"The {len(names)} columns are taken as probes in one sample. For separate samples, add --columns samples."
        )
    return told == "samples"


def _given(arguments: argparse.Namespace, keys: Iterable[str]) -> dict[str, Any]:
    """Those of these options that the user gave. The library holds the defaults."""
    return {key: value for key in keys if (value := getattr(arguments, key)) is not None}


def _log_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that say how to read a log, as a run's keys."""
    units = {} if arguments.time_unit is None else {"units": {"time": arguments.time_unit}}
    return _given(arguments, ("time", "sheet", "date_order", "decimal", "encoding", "time_jumps")) | units


def _spare_inputs(experiment: "jaxheat.Experiment", arguments: argparse.Namespace, outputs: list[Path]) -> None:
    from jaxheat._experiment.experiment import describe

    refuse_overwriting_inputs([arguments.experiment, *describe(experiment).log_files], outputs)


def _finish(result: "jaxheat.Result", arguments: argparse.Namespace) -> int:
    if not arguments.no_report:
        log.info("Drawing the report")
    result.save(arguments.out, report=not arguments.no_report)
    drawn = "" if arguments.no_report else "report.html, figures/, "
    log.info(f"Wrote {drawn}summary.json, conductivity.csv and result.nc in {arguments.out}")
    print(result)
    return DONE if result.summary["converged"] else CHECK_FAILED


def _gradient_table(check: dict[str, Any]) -> str:
    width = max(len("unknown"), *(len(unknown["name"]) for unknown in check["unknowns"]))
    lines = [f"{'unknown':{width}}  {'autodiff':>17}  {'finite difference':>17}  {'error':>7}"]
    for unknown in check["unknowns"]:
        auto, finite, error = (
            float("nan") if unknown[key] is None else unknown[key] for key in ("autodiff", "finite_difference", "error")
        )
        lines.append(f"{unknown['name']:{width}}  {auto:17.9e}  {finite:17.9e}  {error:7.0e}")
    verdict = "passed" if check["passed"] else "FAILED"
    return "\n".join([*lines, "", f"The gradient check {verdict}, at a relative tolerance of {check['tolerance']:g}."])
