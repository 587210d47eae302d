"""The wiring of the service. It imports the parts, and none of them imports it."""
