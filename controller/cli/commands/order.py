"""`cellward order`."""

import logging
import re
from enum import StrEnum
from typing import Annotated, Any

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json
from controller.errors import UserError


class What(StrEnum):
    PAUSE = "pause"
    HOLD = "hold"
    CHARGE = "charge"
    DISCHARGE_AT = "discharge-at"
    CHARGE_AT = "charge-at"
    GOAL = "goal"
    AWAY = "away"
    RESERVE = "reserve"
    STRATEGY = "strategy"
    CANCEL = "cancel"


NEEDS = {
    What.DISCHARGE_AT: "watts, as in: discharge-at 2000",
    What.CHARGE_AT: "watts, as in: charge-at 2000",
    What.GOAL: "a level in percent, as in: goal 90 --by 18:00",
    What.RESERVE: "a level in percent, as in: reserve 30",
    What.STRATEGY: "a name, as in: strategy lifetime",
}
MODE_WORDS = ("pause", "hold", "charge", "charge-at", "discharge-at")
TIMES = 'such as 18:00, "tomorrow 12:00", 2h, 3d or 2031-07-21'


def command(
    config_path: ConfigOption,
    what: Annotated[What, typer.Argument(metavar="ORDER", help=", ".join(What))],
    value: Annotated[
        str | None, typer.Argument(help="The level, the watts, the strategy, or the order to cancel.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="TIME", help="When a goal is to be reached.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=f"When it ends, {TIMES}.")] = None,
    ignore_caps: Annotated[bool, typer.Option("--ignore-caps", help="Allow a new monthly peak.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Steer the running service, and show the orders in force. `cancel` alone ends them all.

    Example: cellward order goal 90 --by 18:00 --until "tomorrow 12:00" -c site.toml
    """
    from controller.cli.reaching import send_order
    from controller.config.loading import load_config

    options = {"by": by, "until": until, "ignore_caps": ignore_caps}
    order = _order(what, value) | {key: given for key, given in options.items() if given}
    if (what is What.GOAL) != (by is not None):
        raise UserError("a goal needs --by, as in: goal 90 --by 18:00; other orders take only --until")
    logging.disable(logging.WARNING)  # a missing broker is reported once, as the error
    orders = send_order(load_config(config_path, overrides or ()), order)
    if as_json:
        print_json({"ok": True, "orders": orders})
    else:
        print("\n".join(f"{order['text']}." for order in orders) or "No orders: the strategy decides.")


def _order(what: What, value: str | None) -> dict[str, Any]:
    if value is None and what in NEEDS:
        raise UserError(f"{what} needs {NEEDS[what]}")
    if value is not None and what in (What.PAUSE, What.HOLD, What.AWAY):
        raise UserError(f"{what} takes no value; say when it ends with --until")
    match what:
        case What.CANCEL:
            return {"cancel": "mode" if value in MODE_WORDS else value or "all"}
        case What.STRATEGY:
            return {"strategy": value}
        case What.AWAY:
            return {"away": True}
        case What.GOAL | What.RESERVE:
            return {f"{what}_pct": _number(what, value)}
        case What.CHARGE_AT | What.DISCHARGE_AT:
            return {"battery_w": _number(what, value) * (-1 if what is What.CHARGE_AT else 1)}
        case _:
            return {"mode": what.value} | ({} if value is None else {"soc_pct": _number(what, value)})


def _number(what: What, text: str | None) -> float:
    plain = (text or "").rstrip("%W ")
    if not re.fullmatch(r"\d{1,8}(\.\d+)?", plain):
        raise UserError(f"{what} needs {NEEDS.get(what, 'a level in percent, as in: charge 90')}")
    return float(plain)
