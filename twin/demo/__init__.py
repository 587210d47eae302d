"""The demo: a broker, the twin and the controller in one process."""
