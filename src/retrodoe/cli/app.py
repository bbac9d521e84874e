"""The commands, and how the program ends."""

import errno
import os
import signal
import sys
import warnings

import click

from retrodoe.cli import columns, demo, fit, plan, predict
from retrodoe.cli.output import complain, forget_warnings, show_warning
from retrodoe.errors import RODError, RODWarning
from retrodoe.pipes import is_closed_pipe
from retrodoe.version import __version__

_INTERRUPTED = 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED)  # Click's own status is that of any failure


@click.group(
    cls=_Commands,
    commands=[demo.demo, fit.fit, predict.predict, columns.columns, plan.plan],
    context_settings={"show_default": True},
)
@click.version_option(__version__, message="retrodoe %(version)s", help="Show the version.")
def app() -> None:
    """Retrospective Orthogonal Design: which correlated predictor explains how much."""


def program() -> None:
    """`main` in a process of its own. SIGTERM unwinds it, so that no partial file is left."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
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
                # Click would expand ?, * and $ on Windows, even within quotes.
                app(prog_name="rod", windows_expand_args=False)
            finally:
                sys.stdout.flush()
    except RODError as error:
        complain(f"Error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except MemoryError:
        complain("Error: There is too little memory. Try --stream, or fewer levels.")
        sys.exit(1)
    except OSError as error:
        if error.errno != errno.ENOSPC and not is_closed_pipe(error):
            raise
        if error.errno == errno.ENOSPC:
            complain(f"Error: Cannot write the results: {error.strerror}.")
        # Python flushes once more at exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
