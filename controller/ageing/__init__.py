"""How much of the battery has been used up. No I/O, no clock."""
