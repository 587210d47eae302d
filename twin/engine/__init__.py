"""The closed loop in process, compiled."""
