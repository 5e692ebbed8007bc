"""Running the command line as a user does."""

import contextlib
import io
import json
import subprocess
import sys
from unittest.mock import patch

from ionrepo import cli


def _captured_stream():
    """Return a text stream over bytes, as a real one is: commands write some formats to its `buffer`."""
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)


def run(*arguments, status=0, stdin=""):
    """Run a command, assert its exit status, and return it with its `stdout` and `stderr`.

    It runs in this process, which spares the seconds that its imports would take.
    """
    stdout = _captured_stream()
    stderr = _captured_stream()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr), patch("sys.stdin", io.StringIO(stdin)):
        try:
            cli.run([str(argument) for argument in arguments])
            exit_status = 0
        except SystemExit as ending:
            exit_status = ending.code or 0
    done = subprocess.CompletedProcess(
        arguments, exit_status, stdout=stdout.buffer.getvalue().decode(), stderr=stderr.buffer.getvalue().decode()
    )
    assert exit_status == status, done.stderr
    return done


def ask(*arguments):
    """Return a command's table, as JSON has it."""
    return json.loads(run(*arguments, "--format", "json").stdout)


def start(*arguments, **options):
    """Start a command in another process, and return that. The options are those of `subprocess.Popen`."""
    command = [sys.executable, "-m", "ionrepo", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8", **options)


def run_as_process(*arguments, status=0, **options):
    """Do as `run`, but in another process, for what only that shows: its environment, its limits and its exit."""
    process = start(*arguments, **options)
    stdout, stderr = process.communicate(timeout=200)
    assert process.returncode == status, stderr
    assert "Traceback" not in stderr
    return subprocess.CompletedProcess(arguments, status, stdout, stderr)
