"""The command line. `commands` builds it from the declarations of the Python interface."""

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
from ionrepo.api import Repository
from ionrepo.api.declaration import questions_of
from ionrepo.cli import (  # noqa: F401  (each registers its presenters)
    accounts,
    amounts,
    annotation,
    comparisons,
    curation,
    database,
    demo,
    exports,
    housekeeping,
    inventory,
    ions,
    matching,
    prediction,
    quality,
    reference,
    search,
    serving,
    studies,
    uploads,
)
from ionrepo.cli.commands import DB_HELP, all_commands, as_function
from ionrepo.cli.terminal import say
from ionrepo.schema.runtime.messages import in_words

_VIRTUAL_TERMINAL_PROCESSING = 4

# The headings of `ionrepo --help`, each with its commands.
_TASKS = {
    "Start": ("demo", "serve"),
    "Load": ("upload", "watch", "reference", "libraries"),
    "Look around": ("studies", "samples", "find", "holdings", "proteins", "precursors", "sql"),
    "Ask about ions": ("ionmap", "spectrum", "assay", "match", "export"),
    "Ask about amounts": ("abundance", "stoichiometry", "compare", "comparison", "peptides", "coverage"),
    "Check runs": ("runs", "qc", "guide", "note", "stats"),
    "Work with spectra": ("annotate", "predict", "search"),
    "Keep house": ("edit", "study", "remove", "changes", "curate", "refresh", "user", "db"),
}
# The commands that have commands of their own.
_GROUPS = {
    "export": "Write libraries, transition lists and tables of amounts.",
    "reference": "Load and look at reference data.",
    "guide": "Choose the good runs that fix the limits of qc.",
    "note": "Keep dated notes for the charts of qc.",
    "comparison": "List, repeat and remove saved comparisons.",
    "study": "Rename and merge studies.",
    "user": "Manage the web's accounts and tokens.",
    "db": "Start, stop, upgrade, back up or restore the database.",
}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands, each with its whole first sentence, and the main ones under headings."""
        tasks = {} if ctx.parent else _TASKS
        listed = {name for names in tasks.values() for name in names}
        others = tuple(name for name in self.commands if name not in listed)
        width = max(map(len, self.commands))
        for heading, names in (tasks | {"Commands": others}).items():
            rows = [(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def application_for(arguments: list[str] | None = None) -> typer.Typer:
    """Return the application with all commands. To save time, only those that the arguments name get options."""
    application = typer.Typer(
        cls=_ByTask,
        help="A fragment-ion repository for DIA proteomics. Start with `ionrepo demo`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    groups = {"": application}
    for name, help_text in _GROUPS.items():
        groups[name] = typer.Typer(cls=_ByTask, help=help_text, no_args_is_help=True)
        application.add_typer(groups[name], name=name)
    for command in all_commands(questions_of(Repository)):
        group, _, name = command.name.rpartition(" ")
        function = as_function(command) if arguments is None or name in arguments else _only_listed
        groups[group].command(name, help=command.description)(function)
    application.callback()(_before)
    return application


def _only_listed() -> None:
    raise AssertionError("A command was called that the arguments do not name.")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ionrepo {ionrepo.__version__}")
        raise typer.Exit


def _before(
    context: typer.Context,
    db: Annotated[str | None, typer.Option("--db", metavar="FOLDER|URL", help=DB_HELP)] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    context.obj = db


def main() -> None:
    """Set this process up for a command, and carry out the one that was typed."""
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
        with warnings.catch_warnings(action="always", category=ionrepo.IonrepoWarning):
            warnings.showwarning = _show_warning
            application_for(arguments)(arguments, prog_name="ionrepo")
    except ionrepo.IonrepoError as error:
        say(f"Error: {error}", "red")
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

        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno()))
        mode = ctypes.c_ulong()
        if ctypes.windll.kernel32.GetConsoleMode(console, ctypes.byref(mode)):
            ctypes.windll.kernel32.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING)


def _arguments() -> list[str]:
    """Return the arguments as typed. On Windows, Typer itself would turn `--run liver*` into names of files."""
    if sys.platform != "win32":
        return sys.argv[1:]
    # No shell there expands the home folder. File patterns are expanded where files are read.
    return [str(Path.home()) + word[1:] if word.startswith(("~/", "~\\")) else word for word in sys.argv[1:]]


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    text = in_words(message.message) if isinstance(message, ionrepo.IonrepoWarning) else message
    say(f"Warning: {text}", "yellow")
