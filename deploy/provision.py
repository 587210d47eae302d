"""The installer's steps that depend on the site's configuration: provision.py STEP SITE.toml"""

import json
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from controller.config import Config
from controller.config.influxdb import InfluxDb
from controller.config.loading import load_config
from controller.errors import UserError
from controller.telemetry.influx_endpoints import authorization

SETUP = Path(__file__).parent / "influxdb/setup.iql"
STARTS_WITHIN_S = 30


def data_sources(settings: InfluxDb) -> str:
    """Grafana's provisioning file for the InfluxDB that the service writes to."""
    plain: dict[str, object] = {"httpMode": "POST"}
    if settings.token:
        login: dict[str, object] = {}
        plain["httpHeaderName1"] = "Authorization"
        secret = {"httpHeaderValue1": f"Token {settings.token.get_secret_value()}"}
    else:  # Grafana sends no password while the user is empty
        login = {"user": settings.username or "cellward"}
        secret = {"password": settings.password.get_secret_value() if settings.password else ""}
    if settings.ca_file:
        plain["tlsAuthWithCACert"], secret["tlsCACert"] = True, settings.ca_file.read_text()
    sources = [("Cellward", "cellward", settings.database or settings.bucket, "10s")]
    if has_long_term(settings):
        sources.append(("Cellward long term", "cellward-longterm", "cellward_longterm", "15m"))
    lines = ["# Written by Cellward's installer from [influxdb]. Once you edit it, it is left alone."]
    lines += ["apiVersion: 1", "datasources:"]
    for name, uid, database, interval in sources:
        keys = {"uid": uid, "type": "influxdb", "access": "proxy", "url": settings.url, **login}
        keys |= {"jsonData": plain | {"dbName": database, "timeInterval": interval}, "secureJsonData": secret}
        lines += [f"  - name: {name}", *(f"    {key}: {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines).replace("$", "$$") + "\n"  # or Grafana would take it for a variable


def has_long_term(settings: InfluxDb) -> bool:
    """Only a local 1.x whose database has our name gets the statements of setup.iql."""
    is_local = urllib.parse.urlsplit(settings.url).hostname in ("127.0.0.1", "localhost")
    return is_local and settings.database == "cellward"


def set_retention(settings: InfluxDb) -> None:
    """One statement at a time, so that a retention that the owner has changed does not stop the rest."""
    deadline_s = time.monotonic() + STARTS_WITHIN_S
    for statement in SETUP.read_text().splitlines():
        if statement.startswith("--"):
            continue
        form = urllib.parse.urlencode({"db": settings.database, "q": statement}).encode()
        request = urllib.request.Request(f"{settings.url.rstrip('/')}/query", form, authorization(settings))
        try:
            error = _answer(request, deadline_s)
        except (OSError, ValueError, LookupError) as failure:
            print(f"InfluxDB did not take {SETUP}, so retention and downsampling are not set: {failure}")
            return
        if error and "conflicts with an existing policy" in error:
            print(f"InfluxDB's database {statement.split()[2]} keeps the retention that it has.")
        elif error:
            print(f"InfluxDB did not take `{statement[:60]}`: {error}")


def _answer(request: urllib.request.Request, deadline_s: float) -> str | None:
    """The statement's error, if it has one."""
    while True:
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=120
            ) as reply:
                return json.load(reply)["results"][0].get("error")
        except urllib.error.URLError as error:
            if not isinstance(error.reason, ConnectionRefusedError) or time.monotonic() > deadline_s:
                raise
            time.sleep(1)


def main(step: str, config: Config) -> int:
    """The step `check` only loads the configuration."""
    if step == "needs-broker":
        return 0 if config.uses_broker else 1
    if step == "data-sources" and config.influxdb:
        print(data_sources(config.influxdb), end="")
    if step == "retention" and config.influxdb and has_long_term(config.influxdb):
        set_retention(config.influxdb)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1], load_config(sys.argv[2])))
    except (UserError, OSError) as problem:
        sys.exit(str(problem))
