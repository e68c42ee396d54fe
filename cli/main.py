"""The `rho` command group."""

import importlib
import sys
from typing import Any

import click

from rhogpu import __version__
from rhogpu.errors import RhoError

from .log import VERBOSE, showing_warnings
from .text import printable_lines

# command: module. Imported on demand, so that no command pays for another's libraries.
_COMMANDS = {
    "demo": "demo",
    "init": "init",
    "generate": "generate",
    "inspect": "inspect",
    "eigensolve": "stages",
    "perambulate": "stages",
    "contract": "stages",
    "analyze": "analyze",
    "run": "stages",
    "plan": "plan",
    "status": "status",
    "spectrum": "spectrum",
    "phase-shift": "phase_shift",
    "scale": "scale",
    "export": "export",
    "doctor": "doctor",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"rhogpu.cli.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        if VERBOSE not in command.params:
            command.params.append(VERBOSE)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if not sys.stderr.isatty():
            ctx.color = False  # srun --unbuffered makes a terminal of standard output alone
        with showing_warnings():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (RhoError, OSError) as fault:
                raise click.ClickException(printable_lines(str(fault))) from None
            except MemoryError as fault:
                raise click.ClickException(f"out of memory: {fault}") from None


@click.group(
    cls=_Commands, params=[VERBOSE], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="rhogpu")
def main() -> None:
    """From gauge configurations to the mass and coupling of the rho resonance."""
