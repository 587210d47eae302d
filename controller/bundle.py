"""Where the shipped examples and device profiles are."""

from pathlib import Path


def bundled_config_dir() -> Path:
    """`config/` of a checkout, or the copy that a wheel carries."""
    package = Path(__file__).parent
    in_wheel = package / "bundled"
    return in_wheel if in_wheel.is_dir() else package.parent / "config"
