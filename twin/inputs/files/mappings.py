"""The `--column` flag: NAME=[-][FILE:]HEADER[,WORD]..."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from controller.errors import UserError
from twin.inputs.files.headers import plain
from twin.inputs.files.quantities import COLUMNS

TIME = "time"


@dataclass(frozen=True)
class Match:
    header: str | None  # None where the flag names no column
    words: tuple[str, ...]
    sign: float


@dataclass
class Mapping:
    name: str
    text: str
    was_used: bool = False

    @property
    def flag(self) -> str:
        return f"--column {self.name}={self.text}"

    def match(self, headers: Sequence[str], scopes: Sequence[str]) -> Match | None:
        """What the flag says about a table with these headers, whose file and sheet are named in `scopes`.

        A header can itself hold a comma or a colon, so only the table can tell where it ends.
        """
        sign, text = (-1.0, self.text[1:]) if self.text.startswith("-") else (1.0, self.text)
        for scope in scopes:
            text = text.removeprefix(scope + ":")
        parts = text.split(",")
        for count in range(len(parts), 0, -1):
            wanted = ",".join(parts[:count]).strip()
            header = _find(wanted, headers)
            if header is not None or not wanted:
                self.was_used = True
                return Match(header, tuple(part.strip() for part in parts[count:]), sign)
        return None


def parse_mappings(flags: Sequence[str]) -> list[Mapping]:
    mappings = []
    for flag in flags:
        name, equals, text = (part.strip() for part in flag.partition("="))
        if not equals:
            raise UserError(f"--column takes NAME=HEADER, such as load_w=Verbrauch, not {flag!r}")
        if name not in (TIME, *COLUMNS):
            nearest = get_close_matches(name.lower(), (TIME, *COLUMNS), n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"the names are time, {', '.join(COLUMNS)}"
            raise UserError(f"--column does not know the name {name!r}; {hint}")
        if Mapping(name, text) not in mappings:
            mappings.append(Mapping(name, text))
    return mappings


def suggest(name: str, header: str, *words: str) -> str:
    """A flag that can be pasted into a shell."""
    text = ",".join([f"{name}={header}", *words])
    return f"--column {text}" if re.fullmatch(r"[\w=,./%:+-]*", text) else f'--column "{text}"'


def _find(wanted: str, headers: Sequence[str]) -> str | None:
    if not wanted:
        return None
    if wanted in headers:
        return wanted
    if "," in wanted:  # or "Load,kW" would be taken for the header "Load (kW)" and lose its word
        return None
    # The unit in brackets may be left out.
    for trim in ("$", r"[(\[][^(\[]*$", r"[(\[].*"):
        alike = [header for header in headers if plain(re.sub(trim, "", header)) == plain(wanted)]
        if len(alike) == 1:
            return alike[0]
    return None
