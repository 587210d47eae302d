"""Hardware in the loop: fault scenarios, in real time, against a running controller."""
