"""The command line: arguments, then one library call, then text."""

import argparse
import atexit
import gc
import io
import json
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxheat
from jaxheat._errors import InputError, printable
from jaxheat._files import locked, replacing, spare
from jaxheat._workflows.cluster import add_cluster_options

DONE, CHECK_FAILED, BAD_INPUT, OUR_FAULT, INTERRUPTED = 0, 1, 2, 70, 130

log = logging.getLogger("jaxheat")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if argv is None:  # the process is ours, and need not search its libraries for garbage again and again
        gc.set_threshold(5000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a sensor's name must not crash a narrow console
    handler, level = logging.StreamHandler(sys.stderr), log.level
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        status = arguments.command(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        print("\n".join(f"error: {printable(line)}" for line in str(error).splitlines()), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted." + " Add --resume to go on." * (arguments.command in (_fit, _batch)), file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does; files are written before any printing
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CHECK_FAILED
    except Exception:
        traceback.print_exc()
        print("This is a fault in jaxheat. Please report it, with the lines above.", file=sys.stderr)
        return OUR_FAULT
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return {logging.WARNING: "warning: ", logging.ERROR: "error: "}.get(record.levelno, "") + record.getMessage()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxheat", description=jaxheat.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxheat {jaxheat.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, summary: str, experiment: bool = True) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(command=run)
        if experiment:
            sub.add_argument("experiment", type=Path, metavar="EXPERIMENT", help="the experiment's TOML file")
        return sub.add_argument

    folder: dict[str, Any] = {"type": Path, "metavar": "DIR", "help": "where to write (default: %(default)s)"}
    seed: dict[str, Any] = {"type": int, "default": 0, "metavar": "N", "help": "the random seed (default: 0)"}
    no_report: dict[str, Any] = {"action": "store_true", "help": "write only the data files"}

    add = command("demo", _demo, "Simulate one of the paper's examples, and fit it.", experiment=False)
    add("--example", type=int, choices=(1, 2), default=1, help="which example (default: 1)")
    add("--out", default="jaxheat-demo", **folder)
    add("--no-report", **no_report)

    add = command("fit", _fit, "Infer the thermal conductivity from an experiment's logs.")
    add("--out", default="jaxheat-result", **folder)
    add("others", nargs="*", default=(), help=argparse.SUPPRESS)
    _add_sampling_options(add)
    add(
        "--data",
        type=Path,
        metavar="LOG",
        help="the log of a one-run experiment, in place of `log` or `duration`",
    )
    add("--check-gradients", action="store_true", help="run the gradient check too")
    add("--no-report", **no_report)
    add("--resume", action="store_true", help="go on from the checkpoint in DIR, or extend its fit")

    add = command("batch", _batch, "Fit many experiments, and compare their results.", experiment=False)
    add("experiments", type=Path, nargs="+", metavar="EXPERIMENT", help="a TOML file, or a folder with experiment.toml")
    add("--out", default="jaxheat-batch", **folder)
    _add_sampling_options(add)
    add("--no-report", **no_report)
    add("--resume", action="store_true", help="go on from each experiment's checkpoint in DIR")
    add_cluster_options(add)

    add = command("inspect", _inspect, "Show how a log is understood.", experiment=False)
    add("log", type=Path, metavar="LOG", help="a logger's export: text, xlsx or xls")
    add("--csv", action="store_true", help="print only a clean table")
    _add_log_options(add)

    add = command("init", _init, "Write a commented experiment file to fill in.", experiment=False)
    add("folder", type=Path, metavar="DIR", help="where to write experiment.toml")
    add("--from", dest="log", type=Path, metavar="LOG", help="the log whose columns are filled in")
    _add_log_options(add)

    add = command("report", _report, "Draw a result's report again, from its result.nc alone.", experiment=False)
    add("folder", type=Path, metavar="DIR", help="the folder that `jaxheat fit` wrote")

    add = command("design", _design, "Show what a planned experiment would tell of its `assumed` k.")
    add("--out", type=Path, required=True, metavar="DIR", help="where to write")
    add("--no-report", **no_report)

    add = command("simulate", _simulate, "Write a synthetic log for the experiment's `assumed` k.")
    add("--out", type=Path, required=True, metavar="FILE.csv", help="the log to write")
    add("--run", type=int, default=1, metavar="N", help="which run, counted from 1 (default: 1)")
    add("--noise", action="store_true", help="add each sensor's noise")
    add("--seed", **seed)

    add = command("predict", _predict, "Run a fit through another process: temperatures and kill.", experiment=False)
    add("folder", type=Path, metavar="DIR", help="the folder that `jaxheat fit` wrote")
    add("process", type=Path, metavar="PROCESS", help="an experiment file with one run, and [inactivation]")
    add("--out", type=Path, required=True, metavar="DIR2", help="where to write")
    add("--target", type=float, metavar="LOGS", help="find the hold that gives this log reduction")
    add("--probability", type=float, metavar="P", help="of reaching the target (default: 0.95)")
    add("--draws", type=int, metavar="N", help="how many draws to run (default: 1000)")
    add("--seed", **seed)
    add("--no-report", **no_report)

    add = command("gradcheck", _gradcheck, "Compare autodiff with central differences.")
    add("--json", action="store_true", help="print JSON")
    return parser


def _add_sampling_options(add: Any) -> None:
    add("--kernel", choices=("auto", "twalk", "nuts"), help="the sampler (default: auto)")
    add("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    add("--ess", type=int, metavar="N", help="the effective sample size to reach (default: 1000)")
    add("--max-steps", type=int, metavar="N", help="stop after this many steps, of all chains together")


def _add_log_options(add: Any) -> None:
    def name_or_number(text: str) -> str | int:
        return int(text) if text.isdecimal() else text

    add("--time", type=name_or_number, metavar="COLUMN", help="the time column, by name or number")
    add("--time-unit", metavar="UNIT", help="the unit of a time column that has none")
    add("--sheet", metavar="SHEET", help="a workbook's sheet, by name or number")
    add("--date-order", type=str.lower, choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")


def _log_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those options as the run's keys."""
    keys = {key: getattr(arguments, key) for key in ("time", "sheet", "date_order", "decimal")}
    keys["units"] = arguments.time_unit and {"time": arguments.time_unit}
    return {key: value for key, value in keys.items() if value is not None}


def _inspect(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.inspection import inspect_log

    if arguments.csv and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # it is a file's content, whatever the console's code page
    inspect_log(arguments.log, _log_keys(arguments), sys.stdout, as_csv=arguments.csv)
    return DONE


def _init(arguments: argparse.Namespace) -> int:
    from jaxheat._experiment.inspection import start_experiment

    path = start_experiment(arguments.folder, arguments.log, _log_keys(arguments))
    log.info(f"Wrote {path}. Fill it in, then run: jaxheat fit {path}")
    return DONE


def _demo(arguments: argparse.Namespace) -> int:
    from jaxheat._workflows.examples import write_example
    from jaxheat._workflows.resume import fit_in

    log.info(f"Simulating the paper's example {arguments.example}")
    with locked(arguments.out):
        experiment = jaxheat.load(write_example(arguments.example, arguments.out))
        return _finish(fit_in(arguments.out, experiment, {}, resume=False), arguments)


def _fit(arguments: argparse.Namespace) -> int:
    if arguments.others:
        raise InputError(
            f"{arguments.others[0]}: `fit` takes one experiment. Use `jaxheat batch` for several, or --data for a log."
        )
    experiment = jaxheat.load(arguments.experiment, data=arguments.data)
    from jaxheat._workflows.fit import check_fit
    from jaxheat._workflows.resume import fit_in
    from jaxheat._workflows.stopping import Request

    options = {key: value for key in Request._fields if (value := getattr(arguments, key)) is not None}
    check_fit(experiment, Request(**options))
    _spare_inputs(experiment, arguments, [arguments.out / "conductivity.csv"])
    with locked(arguments.out):
        status = _finish(fit_in(arguments.out, experiment, options, arguments.resume), arguments)
    if arguments.check_gradients:
        gradients = jaxheat.gradcheck(experiment)
        print("\n" + _gradient_table(gradients))
        return status if gradients["passed"] else CHECK_FAILED
    return status


def _batch(arguments: argparse.Namespace) -> int:
    from jaxheat._batch_command import run_batch
    from jaxheat._results import comparison

    worse = {comparison.NOT_CONVERGED: CHECK_FAILED, comparison.BAD_INPUT: BAD_INPUT, comparison.FAULT: OUR_FAULT}
    return max(worse.get(status, DONE) for status in run_batch(arguments))


def _finish(result: "jaxheat.Result", arguments: argparse.Namespace) -> int:
    if not arguments.no_report:
        log.info("Drawing the report")
    result.save(arguments.out, report=not arguments.no_report)
    drawn = "" if arguments.no_report else "report.html, figures/, "
    log.info(f"Wrote {drawn}summary.json, conductivity.csv and result.nc in {arguments.out}")
    print(result)
    return DONE if result.summary["converged"] else CHECK_FAILED


def _report(arguments: argparse.Namespace) -> int:
    from jaxheat._result import rebuild_report

    log.info(f"Wrote {rebuild_report(arguments.folder)} and its figures")
    return DONE


def _design(arguments: argparse.Namespace) -> int:
    from jaxheat._design import FILE, check_folder

    experiment = jaxheat.load(arguments.experiment)
    check_folder(arguments.out)
    _spare_inputs(experiment, arguments, [arguments.out / FILE])
    design = jaxheat.design(experiment)
    design.save(arguments.out, report=not arguments.no_report)
    log.info(f"Wrote {'' if arguments.no_report else 'report.html, figures/ and '}{FILE} in {arguments.out}")
    print(design)
    return DONE


def _simulate(arguments: argparse.Namespace) -> int:
    from jaxheat._logs.delimited import write_delimited

    experiment = jaxheat.load(arguments.experiment)
    _spare_inputs(experiment, arguments, [arguments.out])
    with replacing([arguments.out]) as (draft,):
        write_delimited(
            jaxheat.simulate(experiment, run=arguments.run, noise=arguments.noise, seed=arguments.seed), draft
        )
    log.info(f"Wrote {arguments.out}")
    return DONE


def _predict(arguments: argparse.Namespace) -> int:
    from jaxheat._prediction import check_folder

    if arguments.target is None and arguments.probability is not None:
        raise InputError("--probability: this is the chance of reaching a target. Add one, like --target 5.")
    result = jaxheat.open_result(arguments.folder)
    check_folder(arguments.out)
    keys = ("target", "probability", "draws", "seed")
    options = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    prediction = jaxheat.predict(result, arguments.process, **options)
    prediction.save(arguments.out, report=not arguments.no_report)
    log.info(f"Wrote {'' if arguments.no_report else 'report.html, figures/ and '}prediction.json in {arguments.out}")
    print(prediction)
    hold = prediction.summary["hold"]
    return CHECK_FAILED if hold and hold["status"] != "reached" else DONE


def _spare_inputs(experiment: "jaxheat.Experiment", arguments: argparse.Namespace, outputs: list[Path]) -> None:
    from jaxheat._experiment.experiment import describe

    spare([arguments.experiment, *describe(experiment).log_files], outputs)


def _gradcheck(arguments: argparse.Namespace) -> int:
    experiment = jaxheat.load(arguments.experiment)
    check = jaxheat.gradcheck(experiment)
    print(json.dumps(check, indent=1) if arguments.json else _gradient_table(check))
    return DONE if check["passed"] else CHECK_FAILED


def _gradient_table(check: dict[str, Any]) -> str:
    width = max(len("unknown"), *(len(each["name"]) for each in check["unknowns"]))
    lines = [f"{'unknown':{width}}  {'autodiff':>17}  {'finite difference':>17}  {'error':>7}"]
    for each in check["unknowns"]:
        auto, finite, error = (
            float("nan") if each[key] is None else each[key] for key in ("autodiff", "finite_difference", "error")
        )
        lines.append(f"{each['name']:{width}}  {auto:17.9e}  {finite:17.9e}  {error:7.0e}")
    verdict = "passed" if check["passed"] else "FAILED"
    return "\n".join([*lines, "", f"The gradient check {verdict}, at a relative tolerance of {check['tolerance']:g}."])
