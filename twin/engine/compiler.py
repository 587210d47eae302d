"""The earlier home of `twin.compiler`."""

from twin.compiler import compiled

__all__ = ["compiled"]
