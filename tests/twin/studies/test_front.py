import numpy as np
import pytest

from controller.config.study import Tradeoff
from tests.support.studies import context_of, example
from twin.studies import tradeoff
from twin.studies.front import cycles_of, depreciation_eur

LI_ION, LEAD_ACID = Tradeoff().li_ion, Tradeoff().lead_acid


@pytest.mark.parametrize(
    ("technology", "charged_kwh", "cycles", "depreciation"),
    [(LEAD_ACID, 126, 40, 75), (LEAD_ACID, 258, 82, 153), (LI_ION, 421, 300, 150), (LI_ION, 490, 349, 175)],
)
def test_published_cycles_and_depreciation(technology, charged_kwh, cycles, depreciation):
    assert round(cycles_of(technology, charged_kwh)) == cycles
    assert round(depreciation_eur(technology, charged_kwh)) == depreciation


def test_the_example_holds_the_defaults():
    assert example("tradeoff").study.tradeoff == Tradeoff()


def test_the_fronts_are_convex_evenly_spaced_and_beat_an_unused_battery():
    points = tradeoff.run(context_of(example("tradeoff"), days=4, step="15min")).result["points"]
    for battery in ("Li-ion", "Lead-acid"):
        unused, *front = ((p["cost_per_year"], p["peak_index_kw"]) for p in points if p["battery"] == battery)
        assert front[0][0] < unused[0]
        assert front[-1][1] < 0.7 * unused[1]
        dearer, flatter = np.diff((np.array(front) - front[0]) / np.subtract(front[-1], front[0]), axis=0).T
        assert min(dearer.min(), flatter.min()) > 0
        assert len(front) >= 8
        assert (dearer + flatter) / 2 == pytest.approx(1 / (len(front) - 1), abs=0.03)
        assert (np.diff(dearer) > -0.02).all()
