"""The options that the twin's commands share, and their progress bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from controller.errors import UserError

DataOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--data", metavar="FILE", help="Load, weather or prices. May be repeated. Default: generated."
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="NAME=HEADER", help="Say what a column holds, such as load_w=Verbrauch."
    ),
]
AreaOption = Annotated[
    str | None, typer.Option("--area", metavar="AREA", help="The price area, where a file holds several.")
]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Start, in ISO 8601. Earlier data is history.")
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="End, in ISO 8601.")]
DaysOption = Annotated[float | None, typer.Option("--days", help="Length of the run.")]
StepOption = Annotated[
    str | None, typer.Option("--step", metavar="200ms", help="Time step, such as 200ms, 1s, 15min or 1h.")
]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done, 0 to 1. Draws on standard error, if that is a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)


def check_trace(trace: Path | None, inputs: Iterable[Path]) -> None:
    if trace and trace.exists() and any(trace.samefile(path) for path in inputs):
        raise UserError(f"--trace would overwrite {trace}, which this run reads; name another file")


def make_out_folder(out: Path) -> None:
    """Called ahead of the work, so that a bad folder does not cost a whole run."""
    if out.exists() and not out.is_dir():
        raise UserError(f"--out takes a folder, and {out} is a file")
    out.mkdir(parents=True, exist_ok=True)


def print_notes(notes: list[str]) -> None:
    for note in notes:
        typer.echo(f"note: {note}", err=True)
