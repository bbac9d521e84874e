"""The commands, and how the program ends."""

import errno
import os
import sys
import warnings
from typing import Annotated

import typer

from retrodoe.cli import columns, demo, fit, plan, predict, start_up
from retrodoe.cli.output import complain, forget_warnings, show_warning
from retrodoe.errors import RODError, RODWarning
from retrodoe.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("demo")(demo.demo)
app.command("fit")(fit.fit)
app.command("predict")(predict.predict)
app.command("columns")(columns.columns)
app.command("plan")(plan.plan)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"retrodoe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Retrospective Orthogonal Design: which correlated predictor explains how much."""


def program() -> None:
    """`main` in a process of its own."""
    with start_up.own_process():
        main()


def main() -> None:
    forget_warnings()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RODWarning)
            warnings.showwarning = show_warning
            try:
                app(prog_name="rod")
            finally:
                sys.stdout.flush()
    except RODError as error:
        complain(f"Error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        complain("Error: There is too little memory. Try --stream, or fewer levels.")
        sys.exit(1)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        if error.errno == errno.ENOSPC:
            complain(f"Error: Cannot write the results: {error.strerror}.")
        # Python flushes once more at exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
