"""The running service: clocks, tasks and wiring."""
