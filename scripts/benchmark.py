"""Speed and memory, side by side with peers in one run. Each module of scripts/benchmarks is a case.

python scripts/benchmark.py [--cases paper cycles] [--repeats 5]
"""

import argparse
import importlib
import os
import pkgutil
import platform

import benchmarks
import jax


def main() -> int:
    modules = [each.name for each in pkgutil.iter_modules(benchmarks.__path__)]
    cases = [name.replace("_", "-") for name in modules if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", "--case", nargs="+", choices=cases, default=cases)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    os.environ["JAXHEAT_CACHE"] = "off"  # a case that wants a cache brings its own
    hardware = f"{platform.machine()}, {os.cpu_count()} cores, {jax.devices()[0].device_kind}"
    print(f"{hardware}, Python {platform.python_version()}, jax {jax.__version__}")
    missed = []
    for case in arguments.cases:
        print(f"\n{case}", flush=True)
        if not importlib.import_module(f"benchmarks.{case.replace('-', '_')}").run(arguments.repeats):
            missed.append(case)
    print(f"\nMissed a target: {', '.join(missed)}" if missed else "\nEvery target was met")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
