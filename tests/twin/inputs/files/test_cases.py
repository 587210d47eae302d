"""Small files in the shapes that owners' exports have, with the right totals in cases.json."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from controller.errors import UserError
from tests.support.inputs import whole
from tests.support.sites import site_config
from twin.inputs.source import open_inputs

FOLDER = Path(__file__).parents[3] / "cases/exports"
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text("utf-8"))["cases"]}
NEED_A_COLUMN_FLAG = {"eloverblik_with_readings.csv", "ha_history.csv", "enedis_linky.xlsx"}


def opened(case, args):
    def values(flag):
        return [value for name, value in zip(args[::2], args[1::2], strict=True) if name == flag]

    paths = [FOLDER / name for name in (case["file"], *values("--data"))]
    area = next(iter(values("--area")), None)
    return open_inputs(site_config({"site.timezone": case["timezone"]}), paths, values("--column"), area)


def check(case, inputs):
    span, run = inputs.default, whole(inputs)
    kwh_per_w, net_w, spot = (
        span.step_s / 3.6e6,
        run.load_w - run.pv_w - run.wind_w,
        inputs.spot_eur_mwh(span),
    )
    figures = {
        "load_kwh": run.load_w.sum() * kwh_per_w,
        "pv_kwh": run.pv_w.sum() * kwh_per_w,
        "meter_import_kwh": np.maximum(net_w, 0).sum() * kwh_per_w,
        "meter_export_kwh": np.maximum(-net_w, 0).sum() * kwh_per_w,
        "mean_price_eur_mwh": spot and spot.means(np.array([span.start_s, span.end_s]))[0],
        "days": span.days,
    }
    for key, expected in case["expect"].items():
        if key in ("start", "end"):
            assert getattr(span, f"{key}_s") == datetime.fromisoformat(expected).timestamp(), key
        else:
            assert figures[key] == pytest.approx(expected, abs=0.002), key
    assert inputs.is_net == ("meter_import_kwh" in case["expect"])


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_totals(name):
    check(CASES[name], opened(CASES[name], CASES[name]["args"]))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "--column" in case["args"]])
def test_without_its_column_flags_a_case_gives_the_same_or_asks(name):
    case = CASES[name]
    pairs = zip(case["args"][::2], case["args"][1::2], strict=True)
    args = [word for pair in pairs if pair[0] != "--column" for word in pair]
    args += ["--area", "DK1"] * name.startswith("nordpool")
    if name in NEED_A_COLUMN_FLAG:
        with pytest.raises(UserError, match=r"NAME=|,UNIT"):
            opened(case, args)
    else:
        check(case, opened(case, args))
