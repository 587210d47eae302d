"""From one set of readings to one battery power. No I/O, no clock."""
