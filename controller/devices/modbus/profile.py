"""The format of a Modbus profile: what to read, the only registers that may be written, and the commands.

Addresses are those on the wire. Ranges and the numbers in commands are register counts, as in makers' tables.
"""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PlainValidator, model_validator

from controller.bundle import bundled_config_dir
from controller.config.device import SignalName
from controller.config.loading import read_toml, validate
from controller.config.modbus import Baud, PauseSeconds, PollSeconds, TimeoutSeconds, Unit
from controller.config.section import NonNegative, Port, Positive, Section
from controller.devices.command import Action
from controller.devices.modbus.words import ADDRESSES, BOUNDS, NumberType, WordOrder, width
from controller.errors import UserError

VERSION = 1
MOST_PER_READ = 125
MOST_PARTS = 32
OWNER = "owner"  # in a command: the value that the register had before Cellward first changed it

Address = Annotated[int, Field(ge=0, lt=ADDRESSES, strict=True)]
RegisterTable = Literal["holding", "input"]
Quantity = Literal[
    "battery_w",
    "charge_w",
    "discharge_w",
    "charge_a",
    "inverter_w",
    "least_charge_w",
    "most_charge_w",
    "least_discharge_w",
    "most_discharge_w",
    "rated_charge_w",
    "rated_discharge_w",
    "soc_max_pct",
    "export_limit_w",
    "timer_s",
]
MEASURED: dict[str, SignalName] = {"charge_a": "voltage_v", "inverter_w": "pv_w"}  # what each needs
DIRECTIONS = ("charging", "discharging", "otherwise")


class Connection(Section):
    """The make's habits. `[device.modbus]` overrides those that it has a key for."""

    port: Port = 502
    unit: Unit = 1
    baud: Baud = 9600
    poll_s: PollSeconds = 2.0
    timeout_s: TimeoutSeconds = 3.0
    pause_s: PauseSeconds = 0.05
    connect_pause_s: PauseSeconds = 0.0
    table: RegisterTable = "holding"
    word_order: WordOrder = "high_first"
    single_write_function: Literal[6, 16] = 6
    max_gap: Annotated[int, Field(ge=0, le=MOST_PER_READ)] = 16  # unused registers that one read may span
    no_value: dict[NumberType, tuple[int, ...]] = Field(default_factory=dict)


class Condition(Section):
    """Holds where the 16-bit register, under the mask, has one of the values."""

    address: Address
    values: Annotated[tuple[int, ...], Field(min_length=1)]
    mask: Annotated[int, Field(ge=1, le=0xFFFF)] = 0xFFFF


class Term(Section):
    """One number: (register * 10 ** exponent * scale) + offset."""

    address: Address
    type: NumberType = "u16"
    scale: float = 1.0
    offset: float = 0.0
    word_order: WordOrder | None = None
    exponent_at: Address | None = None  # a SunSpec scale factor
    negative_if: Condition | None = None  # for a size whose direction is in another register
    only_if: Condition | None = None
    optional: bool = False  # counts as 0 where it has no value

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + width(self.type) > ADDRESSES:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self


class Signal(Section):
    sum: Annotated[tuple[Term, ...], Field(max_length=16)] = ()
    fallback: Term | None = None  # for firmware that refuses the first choice
    false_if: Condition | None = None  # makes the signal a flag
    unit: Unit | None = None  # where it is not on the device's own unit
    may_be_unused: bool = False  # some models always show 0, so 0 counts only after another value

    @model_validator(mode="before")
    @classmethod
    def _lone_term(cls, table: Any) -> Any:
        """A signal of one term has the term's keys as its own."""
        if not isinstance(table, dict) or "sum" in table or "false_if" in table:
            return table
        own = {key: value for key, value in table.items() if key in cls.model_fields}
        return own | {"sum": [Term.model_validate({key: table[key] for key in table if key not in own})]}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.sum) == bool(self.false_if):
            raise ValueError("give one of address, sum and false_if")
        return self


class Part(Section):
    """One number of a writable register, with all that it may be set to."""

    type: NumberType = "u16"
    range: tuple[float, float] | None = None
    values: tuple[int, ...] = ()
    scale: float = 1.0  # what one count is worth, in the unit of the quantity that is written

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if bool(self.range) == bool(self.values):
            raise ValueError("give either range = [least, most] or values = [...]")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range is [least, most]")
        least, most = BOUNDS[self.type]
        if not all(least <= number <= most for number in self.range or self.values):
            raise ValueError(f"a {self.type} holds only {least} to {most}")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self

    def allows(self, number: float) -> bool:
        return self.range[0] <= number <= self.range[1] if self.range else number in self.values

    @property
    def allowed(self) -> str:
        return f"{self.range[0]:.10g} to {self.range[1]:.10g}" if self.range else str(list(self.values))


class Register(Section):
    """Holding registers that are written in one request."""

    address: Address
    parts: tuple[Part, ...]
    memory: Literal["flash", "ram"] = "flash"
    readable: bool = True
    restarts_timer: bool = False  # so it is written at each renewal, even if it is flash and unchanged
    ends_control: bool = False  # so it is written at each hand-back, even if it is flash and unchanged
    ceiling_at: Address | None = None  # where the device shows the most that it takes here

    @model_validator(mode="before")
    @classmethod
    def _lone_part(cls, table: Any) -> Any:
        """A register of one number has the part's keys as its own, and `count` repeats it."""
        if not isinstance(table, dict) or "parts" in table:
            return table
        count = table.get("count", 1)
        if not isinstance(count, int) or not 1 <= count <= MOST_PARTS:
            raise ValueError(f"count is a whole number from 1 to {MOST_PARTS}")
        own = {key: value for key, value in table.items() if key in cls.model_fields}
        part = {key: value for key, value in table.items() if key not in own and key != "count"}
        return own | {"parts": [Part.model_validate(part)] * count}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.width > ADDRESSES:
            raise ValueError("runs past the last address")
        if not 1 <= len(self.parts) <= MOST_PARTS:
            raise ValueError(f"give 1 to {MOST_PARTS} parts")
        if self.ceiling_at is not None and len(self.parts) > 1:
            raise ValueError("ceiling_at is for a register of one number")
        return self

    @property
    def width(self) -> int:
        return sum(width(part.type) for part in self.parts)


Item = float | str | dict[str, float]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _items(value: Any) -> tuple[Item, ...]:
    items = tuple(value) if isinstance(value, list | tuple) else (value,)
    for item in items:
        if isinstance(item, dict):
            if set(item) != set(DIRECTIONS) or not all(map(_is_number, item.values())):
                raise ValueError(f"a choice by direction has a number for each of {', '.join(DIRECTIONS)}")
        elif isinstance(item, str):
            if item not in get_args(Quantity) and items != (OWNER,):
                raise ValueError(f"unknown quantity {item!r}; {_hint(item, [*get_args(Quantity), OWNER])}")
        elif not _is_number(item):
            raise ValueError('give a number, a quantity such as "charge_w", or "owner"')
    return items


def _hint(name: str, known: list[str]) -> str:
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(known) or 'none'}"


# What to write, by register and in order. One item serves every part of its register.
Steps = dict[str, Annotated[tuple[Item, ...], PlainValidator(_items)]]


class Commands(Section):
    hand_back: Annotated[Steps, Field(min_length=1)]
    window: Steps | None = None
    power: Steps | None = None
    normal: Steps | None = None
    hold: Steps | None = None
    no_charge: Steps | None = None
    idle: Steps | None = None
    charge: Steps | None = None
    discharge: Steps | None = None
    curtail: Steps = Field(default_factory=dict)
    uncurtailed: dict[str, int] = Field(default_factory=dict)  # the settings of a site with no export limit
    timer_s: Positive | None = None
    timed: tuple[Action, ...] | None = None
    renew_s: Positive | None = None
    min_interval_s: NonNegative = 0.0
    step_w: Annotated[float, Field(ge=1)] = 1.0

    @property
    def actions(self) -> dict[Action, Steps]:
        return {action: steps for action in Action if (steps := getattr(self, action.value))}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.actions:
            raise ValueError(f"give at least one of {', '.join(Action)}")
        if self.timer_s and not (self.renew_s and self.renew_s < self.timer_s):
            raise ValueError("timer_s needs a shorter renew_s, or each command would run out")
        if self.timed is not None and not (self.timer_s and set(self.timed) <= set(self.actions)):
            raise ValueError("timed lists those of the commands that timer_s ends")
        if self.curtail and not (self.normal and self.uncurtailed):
            raise ValueError("curtail needs the command normal, and uncurtailed")
        if not set(self.uncurtailed) <= set(self.curtail):
            raise ValueError("uncurtailed names only registers that curtail writes")
        return self


class ModbusProfile(Section):
    version: int = Field(default=VERSION, ge=1, le=VERSION)
    transport: Literal["modbus"]
    title: str = ""
    notes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    tried_on_hardware: bool = False
    connection: Connection = Field(default_factory=Connection)
    signals: dict[SignalName, Signal] = Field(default_factory=dict)
    registers: dict[str, Register] = Field(default_factory=dict)
    commands: Commands | None = None

    @model_validator(mode="after")
    def _commands_keep_to_the_registers(self) -> Self:
        if (commands := self.commands) is None:
            return self
        named = {"hand_back": commands.hand_back, "curtail": commands.curtail}
        named |= {action.value: steps for action, steps in commands.actions.items()}
        for name, steps in named.items():
            for key, items in steps.items():
                if problem := self._problem(commands, name, key, items):
                    raise ValueError(f"commands.{name}.{key}: {problem}")
        return self

    def _problem(self, commands: Commands, name: str, key: str, items: tuple[Item, ...]) -> str:
        if (register := self.registers.get(key)) is None:
            return f"[registers] does not list it; {_hint(key, list(self.registers))}"
        if register.memory == "flash" and name != "curtail" and key not in commands.hand_back:
            return "it is kept in flash, so commands.hand_back must give it back"
        if items == (OWNER,) or name == "curtail":
            if not register.readable:
                return "the owner's value cannot be saved, as the register is not readable"
            if items == (OWNER,):
                return ""
        if len(items) not in (1, len(register.parts)):
            return f"give one value, or one for each of its {len(register.parts)} parts"
        for item, part in zip(spread(items, register), register.parts, strict=True):
            if isinstance(item, str):
                if problem := self._problem_of_quantity(commands, name, item, part):
                    return problem
                continue
            for number in item.values() if isinstance(item, dict) else [item]:
                if not part.allows(number) or (part.type != "f32" and number != int(number)):
                    return f"{number} is not one of the counts that it takes, which are {part.allowed}"
        return ""

    def _problem_of_quantity(self, commands: Commands, name: str, quantity: str, part: Part) -> str:
        if not part.range:
            return f"{quantity} needs a register with a range"
        if name == "hand_back" and not quantity.startswith("rated_"):
            return f"a hand-back has no {quantity}"
        if quantity == "export_limit_w" and name != "curtail":
            return "export_limit_w belongs in commands.curtail"
        if quantity == "timer_s" and not commands.timer_s:
            return "commands.timer_s is not set"
        if quantity in MEASURED and MEASURED[quantity] not in self.signals:
            return f"{quantity} needs [signals.{MEASURED[quantity]}]"
        return ""


def spread(items: tuple[Item, ...], register: Register) -> tuple[Item, ...]:
    return items * len(register.parts) if len(items) == 1 else items


def shipped_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled_config_dir() / "profiles/modbus").glob("*.toml"))}


def shipped_makes() -> dict[str, ModbusProfile]:
    return {name: parse_profile(read_toml(path), path) for name, path in shipped_paths().items()}


def parse_profile(table: Mapping[str, Any], path: Path) -> ModbusProfile:
    return validate(ModbusProfile, _with_its_base(table, path), path)


def _with_its_base(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """`based_on` names a shipped profile. Entries of the four tables replace that one's, each as a whole."""
    own = dict(table)
    if (name := own.pop("based_on", None)) is None:
        return own
    shipped = shipped_paths()
    if not isinstance(name, str) or name not in shipped:
        raise UserError(f"{path}: based_on: unknown profile {name!r}; {_hint(str(name), list(shipped))}")
    base = _with_its_base(read_toml(shipped[name]), shipped[name])
    both = [key for key in own if isinstance(own[key], dict) and isinstance(base.get(key), dict)]
    return base | own | {key: base[key] | own[key] for key in both}
