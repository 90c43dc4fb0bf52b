"""Runs a benchmark, and prints its tables in Markdown. With no arguments, lists them all."""

import argparse
import importlib
import inspect
import pkgutil
from pathlib import Path

FOLDERS = ["level", "power", "advice", "speed", "papers"]


def parts_of(benchmark):
    """By name, the functions that print a benchmark's tables. A helper module has none."""
    module = importlib.import_module(f"benchmarks.{benchmark}")
    return {part.__name__: part for part in getattr(module, "PARTS", ())}


def benchmarks():
    for folder in FOLDERS:
        for module in pkgutil.iter_modules([str(Path(__file__).with_name(folder))]):
            if parts_of(name := f"{folder}.{module.name}"):
                yield name


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("benchmark", nargs="?", help="such as level.scan")
    parser.add_argument("parts", nargs="*", help="some of its parts; by default all")
    parser.add_argument("--against", metavar="COMMIT", help="for speed.times: time it too")
    given = parser.parse_args()
    if given.benchmark is None:
        for name in benchmarks():
            print(f"{name}: {' '.join(parts_of(name))}")
        return
    try:
        parts = parts_of(given.benchmark)
    except ModuleNotFoundError as error:
        parser.error(f"{error}. Run with no arguments for a list.")
    if not parts or set(given.parts) - set(parts):
        parser.error(f"the parts of {given.benchmark} are: {', '.join(parts) or 'none'}")
    options = {"against": given.against} if given.against else {}
    for name in given.parts or parts:
        if options.keys() - inspect.signature(parts[name]).parameters.keys():
            parser.error(f"{name} does not take --against")
        parts[name](**options)


if __name__ == "__main__":
    main()
