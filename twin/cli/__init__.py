"""The `cellward-twin` command."""
