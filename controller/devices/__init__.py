"""Adapters between hardware and the controller's snapshots and setpoints."""
