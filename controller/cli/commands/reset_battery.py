"""`cellward reset-battery`."""

from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    only_list: Annotated[bool, typer.Option("--list", help="Show the kept records; change nothing.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Start battery health afresh for another battery, and keep the old one's record.

    Stop the service first.

    Example: cellward reset-battery -c site.toml
    """
    from controller.config.loading import load_config
    from controller.storage.batteries import replace_battery, replaced_batteries

    config = load_config(config_path, overrides or ())
    records = replaced_batteries(config) if only_list else replace_battery(config)
    if as_json:
        print_json({"reset": not only_list, "replaced_batteries": records})
        return
    if not only_list:
        print("Battery health starts afresh when the service next runs.")
    print("Records of replaced batteries:" if records else "No battery has been replaced.")
    for record in records:
        health = record["health"]
        print(
            f"  {record['replaced_at'][:10]}: {health['health_pct']:.1f} % health ({health['basis']}) after "
            f"{health['observed_days']:,.0f} days and {health['full_cycles']:,.0f} full cycles"
        )
