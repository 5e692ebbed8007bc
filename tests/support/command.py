"""Running the command line as a user does."""

import json
import subprocess
import sys


def start(*arguments, **options):
    command = [sys.executable, "-m", "ionrepo", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8", **options)


def run(*arguments, status=0, **options):
    process = start(*arguments, **options)
    out, err = process.communicate(timeout=200)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return subprocess.CompletedProcess(arguments, status, out, err)


def ask(*arguments):
    return json.loads(run(*arguments, "--format", "json").stdout)
