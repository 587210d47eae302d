"""Finds device profiles, and says which transport each belongs to."""

from difflib import get_close_matches
from pathlib import Path
from typing import get_args

from controller.bundle import bundled_config_dir
from controller.config.device import TransportName, is_profile_file
from controller.config.loading import read_toml
from controller.devices.transport import ProfileFile
from controller.errors import UserError


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled_config_dir() / "profiles").rglob("*.toml"))}


def read_profile(name: str) -> ProfileFile:
    """A shipped profile by its name, or the user's own by a path that ends in `.toml`."""
    shipped = shipped_profiles()
    if not is_profile_file(name) and name not in shipped:
        nearest = get_close_matches(name.lower(), shipped, n=1, cutoff=0.5)
        hint = f"did you mean '{nearest[0]}'?" if nearest else f"shipped: {', '.join(shipped)}"
        raise UserError(f"unknown device profile {name!r}; {hint}")
    path = shipped.get(name, Path(name))
    profile = ProfileFile(name, path, read_toml(path))
    if transport_of(profile) not in get_args(TransportName):
        raise UserError(f"{path}: transport must be one of {', '.join(get_args(TransportName))}")
    return profile


def transport_of(profile: ProfileFile) -> str:
    return str(profile.table.get("transport", "mqtt"))
