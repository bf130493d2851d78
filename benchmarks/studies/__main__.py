"""Runs the named studies, or all of them. Each is a module here whose `run` returns its tables."""

import importlib
import sys
import time

from benchmarks.studies.page import publish

NAMES = ("methods", "covariates", "sequential", "outliers", "factors", "diffusion")

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"Unknown: {', '.join(unknown)}. The studies are: {', '.join(NAMES)}.")
for name in chosen:
    started = time.perf_counter()
    for marker, table in importlib.import_module(f"benchmarks.studies.{name}").run().items():
        publish(marker, table)
        print(table, end="\n\n")
    print(f"== {name} took {time.perf_counter() - started:.0f} s\n", flush=True)
