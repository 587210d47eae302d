from contextlib import closing

import pytest

from controller.ageing.estimator import Estimator
from controller.config.loading import changed
from controller.errors import UserError
from controller.storage.batteries import REPLACED, replace_battery, replaced_batteries
from controller.storage.store import Store
from controller.units import DAY_S
from tests.support.sites import DEMO, run_json, site_config
from tests.support.soc import feed, triangles


def serve(config, cycles=0):
    """As the service does: restores, observes and saves."""
    with closing(Store(config.site.state_path)) as store:
        estimator = Estimator(config)
        estimator.restore(store.load("ageing"))
        if cycles:
            feed(estimator, triangles(cycles, 10, 90, 1), DAY_S / 2)
        store.save({"ageing": estimator.dump(), "ledger": {"bill": 5}})
    return estimator


def test_a_reset_starts_afresh_and_keeps_the_old_record(tmp_path):
    config = site_config({"site.state_dir": tmp_path})
    old = serve(config, 100)
    (record,) = run_json("controller", "reset-battery", "-c", DEMO, f"--set=site.state_dir={tmp_path}")[
        "replaced_batteries"
    ]
    assert record["health"]["full_cycles"] == pytest.approx(80)
    with closing(Store(tmp_path)) as store:
        assert store.load(REPLACED)["1"]["state"]["reversals"] == old.dump()["reversals"]
        assert store.load("ledger") == {"bill": 5}
    assert serve(config).health().health_pct == 100
    serve(config, 10)
    assert len(replace_battery(config)) == len(replaced_batteries(config)) == 2


def test_the_old_batterys_past_does_not_age_the_new_one(tmp_path):
    config = site_config({"site.state_dir": tmp_path, "ageing.initial_health_pct": 85})
    serve(config, 10)
    replace_battery(config)
    assert [serve(config).health().health_pct for _ in range(2)] == [100, 100]
    assert serve(changed(config, {"ageing.initial_health_pct": 93})).health().health_pct == pytest.approx(93)


def test_a_reset_needs_a_history_and_a_stopped_service(tmp_path):
    config = site_config({"site.state_dir": tmp_path})
    with pytest.raises(UserError, match="nothing to reset"):
        replace_battery(config)
    with closing(Store(tmp_path)), pytest.raises(UserError, match="stop it first"):
        replace_battery(config)
