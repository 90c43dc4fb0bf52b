"""Runs a benchmark's function with this checkout or with a commit, in a process of its own."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parent.parent


@contextmanager
def checked_out(commit):
    """A folder with the package as of that commit. For None it is empty, so this checkout runs."""
    with tempfile.TemporaryDirectory() as folder:
        if commit is not None:
            files = subprocess.check_output(
                ["git", "archive", commit, "spetestnp", "data"], cwd=ROOT
            )
            subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        yield folder


def run_in(folder, module, function, *arguments):
    """The function's result, which must be JSON."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
    call = [sys.executable, "-m", __name__, module, function, json.dumps(arguments)]
    return json.loads(subprocess.check_output(call, env=environment, cwd=folder))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    module, function, arguments = sys.argv[1:]
    print(json.dumps(getattr(importlib.import_module(module), function)(*json.loads(arguments))))
