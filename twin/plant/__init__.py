"""The physics of the site."""
