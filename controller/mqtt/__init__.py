"""The MQTT connection and the payloads on Cellward's own topics."""
