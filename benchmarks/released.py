"""Runs a benchmark's function with this checkout or with a release, in a process of its own."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

COMMITS = {"0.1.0": "3512a0f", "0.2.0": "175febb", "0.3.0": "dcf7ce0"}
ROOT = Path(__file__).parent.parent


def run_with(version, module, function, *arguments):
    """The function's result, which must be JSON. A `version` of None is this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        if version is not None:
            command = ["git", "archive", COMMITS[version], "spetestnp", "data"]
            subprocess.run(
                ["tar", "-x", "-C", folder],
                input=subprocess.check_output(command, cwd=ROOT),
                check=True,
            )
        # The folder comes first on the path, and is empty for this checkout.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
        call = [sys.executable, "-m", __name__, module, function, json.dumps(arguments)]
        return json.loads(subprocess.check_output(call, env=environment, cwd=folder))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    module, function, arguments = sys.argv[1:]
    print(json.dumps(getattr(importlib.import_module(module), function)(*json.loads(arguments))))
