# The manifest of the Home Assistant app (add-on); see docs/home-assistant.md. A site's settings are not here.
# It lies at the root because the Supervisor builds an app from the manifest's own folder.
name: Cellward
version: "0.2.0"
slug: cellward
description: Runs a home battery for the lowest cost over its life
arch: [aarch64, amd64]
homeassistant: "2024.11.0"
stage: experimental
startup: application

homeassistant_api: true
services: ["mqtt:want"]
uart: true # for an inverter on an RS-485 adapter
map:
  - { type: addon_config, read_only: false }
backup: cold # so that the database is whole, and the battery has been handed back
timeout: 10

ingress: true
ingress_port: 8099
panel_icon: mdi:home-battery
# Not /healthz, which also reports an inverter's faults, and a restart does not mend those.
watchdog: "tcp://[HOST]:8099"

options:
  run_setup_again: false
schema:
  run_setup_again: bool
