"""Kill `jaxheat fit` at random moments, resume it each time, and compare its draws with an unbroken run's.

python scripts/kill_and_resume.py [EXPERIMENT] [--kills 20] [--ess 300000] [--kernel auto]

Every other kill is Ctrl-C, and the rest are `kill -9`. It exits 1 unless the draws are identical.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxheat

PAPER = Path(__file__).parents[1] / "tests" / "data" / "paper-1" / "experiment.toml"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", nargs="?", type=Path, default=PAPER)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--ess", default="300000")
    parser.add_argument("--kernel", default="auto")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore Ctrl-C
    with tempfile.TemporaryDirectory() as scratch:
        # With compiled code cached, more of the kills land in the sampling.
        cached = {"JAXHEAT_CACHE": f"{scratch}/cache"}
        options = ["--no-report", "--ess", arguments.ess, "--kernel", arguments.kernel]

        def fit(folder: str, *more: str, seconds: float | None = None, how: int = signal.SIGKILL) -> tuple[bool, float]:
            """Whether it finished, and how long it ran."""
            command = [
                sys.executable,
                "-m",
                "jaxheat",
                "fit",
                str(arguments.experiment),
                "--out",
                folder,
                *options,
                *more,
            ]
            began = time.perf_counter()
            with subprocess.Popen(
                command, env=os.environ | cached, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as child:
                try:
                    said = child.communicate(timeout=seconds)[1]
                except subprocess.TimeoutExpired:
                    child.send_signal(how)
                    said = child.communicate()[1]
            if child.returncode not in (0, 130, -how):
                raise SystemExit(f"It exited with {child.returncode}:\n{said.decode()}")
            return child.returncode == 0, time.perf_counter() - began

        unbroken = f"{scratch}/unbroken"
        fit(unbroken)
        whole, again = fit(unbroken)[1], fit(unbroken, "--resume")[1]
        print(f"An unbroken fit takes {whole:.1f} s, and resuming it when finished {again:.1f} s.")
        reference, kills, same = jaxheat.open_result(unbroken).posterior, 0, []
        while kills < arguments.kills:
            folder, finished, own = f"{scratch}/{len(same)}", False, 0
            while not finished:
                seconds = rng.uniform(0.05, 0.95) * whole if kills + own < arguments.kills else None
                how = (signal.SIGKILL, signal.SIGINT)[(kills + own) % 2]
                finished, last = fit(folder, "--resume", seconds=seconds, how=how)
                own += not finished
            kills += own
            same.append(jaxheat.open_result(folder).posterior.identical(reference))
            print(
                f"{own} kills, and {last:.1f} s to finish: {'identical' if same[-1] else 'DIFFERENT'} draws", flush=True
            )
    return 0 if all(same) else 1


if __name__ == "__main__":
    raise SystemExit(main())
