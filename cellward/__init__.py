"""Cellward from Python: load a site, simulate it, estimate a battery's health, run a study.

    site = cellward.load_config("site.toml")
    cellward.simulate(site, data="home.csv", days=30).summary()

docs/python.md has examples. All but `load_config` and `changed` need the `twin` extra.
"""

from cellward.api import changed, estimate_health, load_config, simulate, study
from cellward.results import HealthEstimate, Simulation, Study
from controller import __version__
from controller.config import Config
from controller.errors import UserError

__all__ = [
    "Config",
    "HealthEstimate",
    "Simulation",
    "Study",
    "UserError",
    "__version__",
    "changed",
    "estimate_health",
    "load_config",
    "simulate",
    "study",
]
