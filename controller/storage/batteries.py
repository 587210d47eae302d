"""The records of batteries that have been replaced."""

import sqlite3
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from controller.ageing.estimator import Estimator
from controller.config import Config
from controller.errors import UserError
from controller.storage.store import InUse, Store

PRESENT, REPLACED = "ageing", "replaced_batteries"


def replaced_batteries(config: Config) -> list[dict[str, Any]]:
    """When each was replaced and its last health, oldest first."""
    with closing(_open(config)) as store:
        return _listed(store.load(REPLACED))


def replace_battery(config: Config) -> list[dict[str, Any]]:
    """Moves the present battery's whole state among the replaced ones, and returns those."""
    with closing(_open(config)) as store:
        saved, records = store.load(PRESENT), store.load(REPLACED)
        estimator = Estimator(config)
        estimator.restore(saved)
        health = estimator.health()
        if health.observed_days == 0:
            raise UserError(
                f"{config.site.state_path} holds no battery history, so there is nothing to reset"
            )
        now = datetime.now(UTC).isoformat(timespec="seconds")
        records[str(len(records) + 1)] = {"replaced_at": now, "health": asdict(health), "state": saved}
        try:
            store.save({REPLACED: records, PRESENT: Estimator.dump_after_replacement(saved)})
        except sqlite3.Error as error:
            raise UserError(f"cannot save in {config.site.state_path}: {error}; nothing was reset") from None
    return _listed(records)


def _open(config: Config) -> Store:
    state_dir = config.site.state_path
    if not state_dir.is_dir():
        raise UserError(f"{state_dir} does not exist; run this as the service's user, or set site.state_dir")
    try:
        return Store(state_dir)
    except InUse:
        raise UserError(f"the service is using {state_dir}; stop it first") from None


def _listed(records: dict[str, Any]) -> list[dict[str, Any]]:
    in_order = (records[number] for number in sorted(records, key=int))
    return [{"replaced_at": record["replaced_at"], "health": record["health"]} for record in in_order]
