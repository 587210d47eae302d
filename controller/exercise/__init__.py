"""`cellward check --exercise`: a few minutes at low power that show what a device really does."""
