"""Battery health from a log of SoC."""
