"""The twin as stand-in hardware."""
