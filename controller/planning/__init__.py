"""From prices and history to directives. No I/O, no clock."""
