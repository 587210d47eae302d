"""Contexts and profiles for the tests of the studies."""

import numpy as np

from controller.config.loading import changed, load_config
from controller.series import Series
from tests.support.sites import ROOT
from twin.inputs.source import open_inputs
from twin.inputs.span import Span, choose_span
from twin.studies.context import StudyContext
from twin.studies.site_series import SiteSeries
from twin.studies.station import with_station

NEW_YEAR_S = 1_704_067_200.0


def example(name, changes=None):
    return changed(load_config(ROOT / f"config/{name}.toml", environment={}), changes or {})


def context_of(config, *paths, start="2024-06-07", days=None, step=None):
    inputs = with_station(config, open_inputs(config, paths))
    span = choose_span(inputs, config.site.zone, start, None, days, step)
    return StudyContext(
        config, inputs, span, is_step_chosen=step is not None, is_length_chosen=days is not None
    )


def profile_of(net_kw, spot_eur_mwh, step_s=3600.0):
    """A negative net load is PV. Prices are spread evenly over the span."""
    net_kw = np.asarray(net_kw, float)
    span = Span(NEW_YEAR_S, step_s, len(net_kw))
    spot = Series.regular(NEW_YEAR_S, step_s * len(net_kw) / len(spot_eur_mwh), spot_eur_mwh)
    return SiteSeries(span, np.maximum(net_kw, 0), np.maximum(-net_kw, 0), 0 * net_kw, spot)
