"""Gives a study the losses that were measured on the site's real battery."""

from controller.ageing.estimator import Estimator
from controller.ageing.learnt import LearntBattery
from controller.config import Config
from controller.config.loading import changed
from controller.storage.batteries import PRESENT
from controller.storage.store import read_copy
from twin.age.log import soc_log
from twin.age.replay import replay
from twin.inputs.source import Inputs

MOST_LOSS_PCT = 20.0  # that the twin's inverter takes


def with_learnt_losses(config: Config, inputs: Inputs) -> tuple[Config, list[str]]:
    """The site to study, and a note if it was changed. A twin with losses of its own keeps them."""
    twin = config.twin
    is_described = twin.battery_model != "bucket" or twin.inverter or twin.round_trip_efficiency
    if is_described or not config.study.use_learnt_losses:
        return config, []
    for source, learnt in (
        ("that the service has measured", _saved(config)),
        ("that the data shows", _logged(config, inputs)),
    ):
        if learnt is not None and learnt.is_measured and not learnt.is_dc_side:
            round_trip = learnt.round_trip_efficiency(learnt.rated_w / 2)
            changes = {
                "battery.round_trip_efficiency": round_trip,
                "twin.round_trip_efficiency": 1.0,  # the inverter below has all the losses
                "twin.inverter.standby_w": learnt.standby_w,
                "twin.inverter.linear_loss_pct": min(100 * learnt.discharge_loss, MOST_LOSS_PCT),
                "twin.inverter.square_loss_pct": min(
                    100 * learnt.square_loss_per_w * learnt.rated_w, MOST_LOSS_PCT
                ),
            }
            note = (
                f"The battery has the losses {source}: a round trip of {100 * round_trip:.1f} % at half"
                f" power, and {learnt.standby_w:.0f} W on standby."
                " Set study.use_learnt_losses = false for the configured ones."
            )
            return changed(config, changes), [note]
    return config, []


def _saved(config: Config) -> LearntBattery | None:
    saved = read_copy(config.site.state_path).get(PRESENT)
    if not saved:
        return None
    estimator = Estimator(config)
    estimator.restore(saved)
    return estimator.measured()


def _logged(config: Config, inputs: Inputs) -> LearntBattery | None:
    files = [file for file in inputs.files if {"soc_pct", "battery_w"} <= file.measured.keys()]
    return replay(config, soc_log(files[:1]), moments=1).learnt if files else None
