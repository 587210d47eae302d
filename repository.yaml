# Makes this repository a source of Home Assistant apps (add-ons). Its one app is described in config.yaml.
name: Cellward
