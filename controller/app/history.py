"""Wires the log in InfluxDB."""

from controller.app.parts import Parts


def add_history(parts: Parts) -> None:
    if parts.config.influxdb is not None and not parts.dry_run:
        from controller.telemetry.history import InfluxHistory

        parts.loop.listeners.append(InfluxHistory(parts.reports, parts.config.influxdb))
