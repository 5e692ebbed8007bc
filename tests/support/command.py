"""Running the command line as a user does."""

import contextlib
import io
import json
import subprocess
import sys
from unittest.mock import patch

from ionrepo import cli


def run(*arguments, status=0, stdin=""):
    """Run a command in this process, which spares the seconds that its imports would take."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)]
    with (
        contextlib.redirect_stdout(streams[0]),
        contextlib.redirect_stderr(streams[1]),
        patch("sys.stdin", io.StringIO(stdin)),
    ):
        try:
            cli.run([str(argument) for argument in arguments])
            ended_with = 0
        except SystemExit as ending:
            ended_with = ending.code or 0
    out, err = (stream.buffer.getvalue().decode() for stream in streams)
    assert ended_with == status, err
    return subprocess.CompletedProcess(arguments, status, out, err)


def ask(*arguments):
    """Return a command's table, as JSON has it."""
    return json.loads(run(*arguments, "--format", "json").stdout)


def start(*arguments, **options):
    """Start a command as a process of its own."""
    command = [sys.executable, "-m", "ionrepo", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8", **options)


def run_as_process(*arguments, status=0, **options):
    """Run a command as a process of its own, for what only that shows: its environment, its limits and its exit."""
    process = start(*arguments, **options)
    out, err = process.communicate(timeout=200)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return subprocess.CompletedProcess(arguments, status, out, err)
