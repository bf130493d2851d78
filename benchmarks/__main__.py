"""Runs the named benchmarks, or all of them. Each is a module here with a `main`."""

import importlib
import sys

from benchmarks.report import machine

NAMES = (
    "peers",
    "engine",
    "service",
    "files",
    "desk",
    "workers",
    "accuracy",
    "forecasts",
    "measures",
    "horizons",
    "yields",
    "intraday",
    "covariances",
    "growth",
    "panel",
    "portfolios",
    "books",
    "moves",
)

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"Unknown: {', '.join(unknown)}. The benchmarks are: {', '.join(NAMES)}.")
print(machine())
for name in chosen:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n== {name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
    module.main()
