"""The service that runs the battery."""

__version__ = "0.2.0"
