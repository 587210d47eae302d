"""A span of inputs held in memory, the slots that a programme cuts it into, and flows over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from controller.config import Config
from controller.planning.tariff import peak_cost, slot_prices
from controller.series import SAME_INSTANT_S, Floats, Series
from controller.units import HOUR_S, QUARTER_S
from twin.engine.accounts import ENERGIES, Accounts
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.studies.context import MINUTE_S, at_step

MAX_UNMERGED_STEPS = 20_000
PEAK_STEPS_SHARE = 0.02
OVER_LIMIT_STEPS_SHARE = 0.1  # at most
LEVEL_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """Mean power in each step."""

    span: Span
    load_kw: Floats
    pv_kw: Floats
    wind_kw: Floats
    spot_eur_mwh: Series | None

    @staticmethod
    def read(inputs: Inputs, span: Span) -> "SiteSeries":
        """In steps of a minute at the finest."""
        span = at_step(span, max(span.step_s, MINUTE_S))
        powers_w = [np.array((chunk.load_w, chunk.pv_w, chunk.wind_w)) for chunk in inputs.chunks(span)]
        load_kw, pv_kw, wind_kw = np.concatenate(powers_w, axis=1) / 1000
        return SiteSeries(span, load_kw, pv_kw, wind_kw, inputs.spot_eur_mwh(span))

    @cached_property
    def generation_kw(self) -> Floats:
        return self.pv_kw + self.wind_kw

    @cached_property
    def net_kw(self) -> Floats:
        return self.load_kw - self.generation_kw


@dataclass(frozen=True, eq=False)
class SiteFlows:
    """What a schedule does in each step of a profile."""

    profile: SiteSeries
    battery_kw: Floats
    curtailed_kw: Floats
    soc_pct: Floats  # at each edge

    @cached_property
    def grid_kw(self) -> Floats:
        return self.profile.net_kw - self.battery_kw + self.curtailed_kw

    def bill(self, config: Config) -> float:
        """Energy is priced by the simulator's slots, which is quick, and peaks are found step by step."""
        span, accounts = self.profile.span, self.accounts()
        buy, sell = slot_prices(config, accounts.spot_eur_mwh, accounts.edges_s)
        energy_cost = float(accounts.column_kwh("import") @ buy - accounts.column_kwh("export") @ sell)
        import_kwh = np.maximum(self.grid_kw, 0) * span.step_s / HOUR_S
        return energy_cost + peak_cost(config, span.edges_s(0, span.steps), import_kwh)

    def accounts(self) -> Accounts:
        """As the simulator keeps them."""
        profile = self.profile
        powers_kw = {
            "load": profile.load_kw,
            "pv": profile.pv_kw,
            "wind": profile.wind_kw,
            "import": np.maximum(self.grid_kw, 0),
            "export": np.maximum(-self.grid_kw, 0),
            "charge": np.maximum(-self.battery_kw, 0),
            "discharge": np.maximum(self.battery_kw, 0),
            "curtailed": self.curtailed_kw,
        }
        accounts = Accounts.open(profile.span, profile.spot_eur_mwh)
        for name in ENERGIES:
            sums_kw = np.add.reduceat(powers_kw[name], accounts.edges[:-1])
            accounts.column_kwh(name)[:] = sums_kw * profile.span.step_s / HOUR_S
        return accounts


class Slots:
    """Runs of steps. A long, fine profile merges into quarter-hours, but its highest steps may stay apart."""

    def __init__(self, profile: SiteSeries, import_limit_kw: float | None, has_peak_charge: bool) -> None:
        span = profile.span
        edges: Any = np.arange(span.steps + 1)
        if span.steps > MAX_UNMERGED_STEPS:
            quarters = np.arange(span.start_s // QUARTER_S, span.end_s // QUARTER_S + 2)
            over_share = 0.0 if import_limit_kw is None else np.mean(profile.net_kw > import_limit_kw)
            share = min(over_share, OVER_LIMIT_STEPS_SHARE) + PEAK_STEPS_SHARE * (
                has_peak_charge or over_share > 0
            )
            highest = np.argsort(-profile.net_kw)[: int(share * span.steps)]
            edges = np.unique(np.concatenate((span.indexes_from(quarters * QUARTER_S), highest, highest + 1)))
        self.firsts, self.steps = edges[:-1], np.diff(edges)
        self.count = len(self.steps)
        self.edges_s: Floats = span.start_s + edges * span.step_s
        self.hours: Floats = self.steps * span.step_s / HOUR_S

    def means(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self.firsts) / self.steps)

    def rises(self, values: Floats) -> Floats:
        """How far each slot's highest step lies above its mean."""
        return np.asarray(np.maximum.reduceat(values, self.firsts) - self.means(values))

    def periods(self, edges_s: Floats) -> Any:
        """The period in which each slot starts."""
        return np.searchsorted(edges_s, self.edges_s[:-1] + SAME_INSTANT_S) - 1

    def shave(self, heights_kw: Floats, means_kw: Floats, most_kw: Floats | float) -> Floats:
        """Shares out each slot's mean power, at most `most_kw` a step, so as to level its highest steps."""
        if self.count == len(heights_kw):
            return means_kw
        if not means_kw.any():
            return np.zeros(len(heights_kw))

        def above(levels_kw: Floats) -> Floats:
            return np.clip(heights_kw - np.repeat(levels_kw, self.steps), 0.0, most_kw)

        low_kw = np.minimum.reduceat(heights_kw - most_kw, self.firsts)
        high_kw = np.maximum.reduceat(heights_kw, self.firsts)
        for _ in range(LEVEL_HALVINGS):
            middle_kw = (low_kw + high_kw) / 2
            is_too_low = self.means(above(middle_kw)) > means_kw
            low_kw, high_kw = (
                np.where(is_too_low, middle_kw, low_kw),
                np.where(is_too_low, high_kw, middle_kw),
            )
        less_kw, more_kw = above(high_kw), above(low_kw)
        share = (means_kw - self.means(less_kw)) / np.maximum(self.means(more_kw - less_kw), 1e-12)
        return np.asarray(less_kw + np.repeat(np.clip(share, 0, 1), self.steps) * (more_kw - less_kw))
