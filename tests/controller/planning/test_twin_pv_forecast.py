"""The twin's PV forecast."""

import numpy as np
from pytest import approx

from controller.series import Series
from controller.units import DAY_S
from tests.support.outlooks import MIDNIGHT_S, SUN
from twin.inputs.pv_forecast import PvForecastService

DAYS = 200
CLEARNESS = np.where(np.arange(DAYS) % 5 == 0, 1.0, 0.5)
TRUE_W = Series.regular(MIDNIGHT_S, 900, np.outer(4000 * CLEARNESS, SUN).ravel())


def errors_at_noon(error_pct, days_ahead):
    """As shares of a clear day's power, on the days that are not clear."""
    service, errors = PvForecastService(TRUE_W, error_pct, seed=0), []
    for day in range(DAYS - 3):
        noon_s = MIDNIGHT_S + (day + 0.5) * DAY_S
        hour_s = noon_s + days_ahead * DAY_S + np.array([0.0, 3600])
        if CLEARNESS[day + days_ahead] < 1:
            errors.append((service.news(noon_s).means(hour_s) - TRUE_W.means(hour_s))[0] / 4000)
    return np.array(errors)


def test_its_error_is_as_asked_and_grows_with_the_lead_time():
    assert np.abs(errors_at_noon(0, 1)).max() < 0.01
    tomorrow = errors_at_noon(20, 1)
    assert tomorrow.std() == approx(0.2, abs=0.03) and abs(tomorrow.mean()) < 0.04
    assert errors_at_noon(20, 0).std() < tomorrow.std() < errors_at_noon(20, 2).std()


def test_it_is_issued_every_six_hours():
    service = PvForecastService(TRUE_W, 20, seed=0)
    assert [hour for hour in range(20) if service.news(MIDNIGHT_S + 3600 * hour)] == [0, 6, 12, 18]
