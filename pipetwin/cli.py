"""The `pipetwin` command.

Each module in `commands` adds its own commands, and imports what they need only when they run, so that
`--help` and `calc` start at once.
"""

import atexit
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from pipetwin import commands
from pipetwin_core.common.errors import PipetwinError


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pipetwin {version('pipetwin')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def pipetwin(
        _: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_print_version)] = False,
    ) -> None:
        """Find fouling and leaks in liquid pipes from live flow, pressure and temperature."""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    order = (commands.SET_UP, commands.MONITOR, commands.RESULTS)
    app.registered_commands.sort(key=lambda command: (*order, command.rich_help_panel).index(command.rich_help_panel))
    return app


def main() -> None:
    # Imports and batches make many objects and hardly any cycles, so the usual 700 only costs time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Python would search everything for cycles several times on its way out
    # The matrices are small. More threads only spin, on the core that writes to the store.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has the letters of every pipe's name
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("pipetwin", "pipetwin_core", "pipetwin_ingest", "pipetwin_dashboard"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        build_app()(prog_name="pipetwin")
    except PipetwinError as error:
        sys.exit(f"pipetwin: {error}")
    except BrokenPipeError:
        # `export | head`: keep the flush at exit from failing as well.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
