"""Links a SunSpec Modbus device to Cellward's own MQTT topics."""
