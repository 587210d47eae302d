"""A cell's parameters as a TOML file, which `cellward-twin fit` writes and `twin.pack.cell_file` names."""

import textwrap
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.config.loading import read_toml, validate
from controller.config.section import Section

DEFAULT_CELL = Path(__file__).with_name("lfp.toml")
FORMAT_VERSION = 1

Amount = Annotated[float, Field(ge=1e-6, le=1e6)]
Resistance = Annotated[float, Field(ge=0, le=1e6)]


class Tables(Section):
    """Each runs from 0 to 100 % SoC in even steps. A single value holds throughout."""

    ocv_v: Annotated[list[Amount], Field(min_length=1)]
    r0_mohm: Annotated[list[Amount], Field(min_length=1)]
    r1_mohm: list[Resistance] = Field(default_factory=list)
    r2_mohm: list[Resistance] = Field(default_factory=list)


class CellFile(Section):
    version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    c_rates: Annotated[list[Amount], Field(min_length=1)]
    capacities_ah: list[Amount]
    min_v: Amount
    max_v: Amount
    max_charge_a: Amount
    max_discharge_a: Amount
    time_constants_s: Annotated[list[Amount], Field(max_length=2)]
    charge: Tables
    discharge: Tables

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.c_rates) != len(self.capacities_ah) or any(a >= b for a, b in pairwise(self.c_rates)):
            raise ValueError("c_rates must rise, with one of capacities_ah for each")
        branches = len(self.time_constants_s)
        for tables in (self.charge, self.discharge):
            if (bool(tables.r1_mohm), bool(tables.r2_mohm)) != (branches >= 1, branches == 2):
                raise ValueError("r1_mohm goes with the first of time_constants_s, r2_mohm with the second")
            if not self.min_v <= min(tables.ocv_v) <= max(tables.ocv_v) <= self.max_v:
                raise ValueError("ocv_v must lie between min_v and max_v")
        return self

    def as_toml(self) -> str:
        lines = []
        for key, value in self.model_dump().items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]", *(f"{name} = {table}" for name, table in value.items() if table)]
            else:
                lines.append(f"{key} = {value}")
        return "".join(textwrap.fill(line, 100, subsequent_indent="    ") + "\n" for line in lines)


def read_cell(path: Path | None = None) -> CellFile:
    path = path or DEFAULT_CELL
    return validate(CellFile, read_toml(path), path)
