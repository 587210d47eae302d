"""The `cellward` command."""
