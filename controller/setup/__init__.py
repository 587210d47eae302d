"""A first configuration, and the check of it: `cellward init` and `cellward check`."""
