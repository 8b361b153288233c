"""The command line: ``bayesmev assess``, ``report``, ``query`` and ``grid``."""

import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import bayesmev as bm
from bayesmev._core.flags import one_line
from bayesmev._core.parallel import forking
from bayesmev.cli.answers import say
from bayesmev.cli.assess import assess
from bayesmev.cli.grid import grid
from bayesmev.cli.query import query
from bayesmev.cli.report import report

app = typer.Typer(
    help="Joint failure probabilities and design levels, with their uncertainty.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (assess, report, query, grid):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesmev {bm.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Joint failure probabilities and design levels, with their uncertainty."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    seen: set[str] = set()

    def show(message: object, category: type, *where: object, **more: object) -> None:
        if issubclass(category, bm.FitWarning) and str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {one_line(str(message))}")

    with warnings.catch_warnings(), forking():
        warnings.simplefilter("always", bm.FitWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return app(arguments, prog_name="bayesmev", standalone_mode=False) or 0
        except (bm.InputError, OSError) as error:
            say(f"error: {one_line(str(error))}")
            return 1
        except typer.Abort:
            return 130
        except Exception as error:
            # Typer's usage errors, whose class differs between its versions.
            if not hasattr(error, "format_message"):
                raise
            message = error.format_message()
            say(
                message
                if message.startswith("Usage")
                else f"error: {one_line(message)} See --help."
            )
            return 2
