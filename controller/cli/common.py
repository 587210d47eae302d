"""What every command of `cellward` and `cellward-twin` shares."""

import asyncio
import importlib
import pkgutil
import signal
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from types import ModuleType
from typing import Annotated, TypeVar

import typer

from controller import __version__
from controller.errors import UserError

Result = TypeVar("Result")

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="SITE.toml", help="The site's configuration.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override one setting. May be repeated."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def print_json(result: object) -> None:
    from controller.mqtt.messages import encode

    print(encode(result).decode())


def run_until_signal(main: Callable[[asyncio.Event], Awaitable[Result]]) -> Result:
    """Runs `main` with an event that SIGTERM, SIGINT and SIGHUP set."""

    async def with_handlers() -> Result:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        return await main(stop)

    return asyncio.run(with_handlers())


def run_cli(name: str, summary: str, commands: ModuleType) -> None:
    """Each module of `commands` is a subcommand. They import heavy code late, to keep `--help` quick."""
    app = typer.Typer(name=name, help=summary, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(invoke_without_command=True)
    def root(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if version:
            print(name, __version__)
            raise typer.Exit
        if context.invoked_subcommand is None:
            print(context.get_help())

    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name.replace("_", "-"))(module.command)
    group = typer.main.get_command(app)
    for command in (group, *getattr(group, "commands", {}).values()):
        for option in command.get_params(typer.Context(command)):
            if getattr(option, "is_flag", False):
                option.metavar = ""  # or the help would ask for a <bool> after it
    try:
        sys.exit(group(prog_name=name, standalone_mode=False))
    except UserError as error:
        sys.exit(f"{name}: {error}")
    except OSError as error:
        sys.exit(f"{name}: {error.filename}: {error.strerror}" if error.filename else f"{name}: {error}")
    except typer.TyperException as error:
        # Typer lists choices one to a line, and ends only some of its messages with a stop.
        message = " ".join(error.format_message().replace("Value error, ", "").split())
        print(f"{name}: {message}{'' if message.endswith(('.', '?')) else '.'} See --help.", file=sys.stderr)
        sys.exit(2)
