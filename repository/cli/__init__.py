"""The command line: thin, over the Python interface."""

import atexit
import ctypes
import gc
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import ionrepo
from ionrepo.cli import accounts, amounts, annotation, database, exports, inventory, ions, reference, search, uploads
from ionrepo.cli.commands import DB_HELP
from ionrepo.cli.terminal import say
from ionrepo.cli.wording import CommandWording
from ionrepo.schema.runtime.messages import in_words, speaking

_VIRTUAL_TERMINAL_PROCESSING = 4

_TASKS = {
    "Start": ("demo", "serve"),
    "Load": ("upload", "watch", "reference", "libraries"),
    "Ask about ions": ("ionmap", "spectrum", "match", "export"),
    "Ask about amounts": ("abundance", "stoichiometry", "compare", "peptides"),
    "Check runs": ("runs", "qc", "guide", "note", "stats", "sql"),
    "Work with spectra": ("annotate", "predict", "search"),
    "Keep house": ("edit", "remove", "curate", "refresh", "user", "db"),
}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """The main ones under headings, and each with its whole first sentence."""
        width, tasks = max(map(len, self.commands)), {} if ctx.parent else _TASKS
        others = tuple(name for name in self.commands if not any(name in own for own in tasks.values()))
        for task, names in {**tasks, "Commands": others}.items():
            if rows := [(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names]:
                with formatter.section(task):
                    formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByTask,
    help="A fragment-ion repository for DIA proteomics. Start with `ionrepo demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for commands in (uploads.app, inventory.app, ions.app, amounts.app, annotation.app, search.app, accounts.app):
    app.add_typer(commands)
app.add_typer(exports.app, name="export", cls=_ByTask)
app.add_typer(reference.app, name="reference", cls=_ByTask)
app.add_typer(accounts.users, name="user", cls=_ByTask)
app.add_typer(database.app, name="db", cls=_ByTask)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ionrepo {ionrepo.__version__}")
        raise typer.Exit


@app.callback()
def _before(
    context: typer.Context,
    db: Annotated[str | None, typer.Option("--db", metavar="FOLDER|URL", help=DB_HELP)] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    context.obj = db


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows gives a pipe its legacy code page
            stream.reconfigure(encoding="utf-8", errors="replace")
    gc.set_threshold(100_000)  # imports and uploads make many objects and few cycles
    atexit.register(gc.freeze)  # or Python's last act is to search them all for cycles
    _allow_styles()
    run(_arguments())


def run(arguments: list[str]) -> None:
    """Carry out one command, and end with SystemExit. Warnings and errors go to standard error, without a traceback."""
    try:
        with warnings.catch_warnings(action="always", category=ionrepo.IonrepoWarning), speaking(CommandWording()):
            warnings.showwarning = _show_warning
            app(arguments, prog_name="ionrepo")
    except ionrepo.IonrepoError as error:
        say(f"Error: {in_words(error.message, CommandWording())}", "red")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"Error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""), "red")
        sys.exit(1)
    except UnicodeEncodeError:
        say("Error: an argument or a file name is not valid text in this system's encoding. Rename it.", "red")
        sys.exit(1)


def _allow_styles() -> None:
    """Turn on bold and colour in Windows' older console, which otherwise prints their codes as text."""
    if sys.platform == "win32" and sys.stdout.isatty():
        import msvcrt

        console, mode = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno())), ctypes.c_ulong()
        if ctypes.windll.kernel32.GetConsoleMode(console, ctypes.byref(mode)):
            ctypes.windll.kernel32.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING)


def _arguments() -> list[str]:
    """The arguments as typed. Left to itself on Windows, Typer would turn `--run liver*` into names of files."""
    if sys.platform != "win32":
        return sys.argv[1:]
    # No shell there expands the home folder. File patterns are expanded where files are read.
    return [str(Path.home()) + word[1:] if word.startswith(("~/", "~\\")) else word for word in sys.argv[1:]]


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    text = in_words(message.message, CommandWording()) if isinstance(message, ionrepo.IonrepoWarning) else message
    say(f"Warning: {text}", "yellow")
