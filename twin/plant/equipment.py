"""A battery with flaws: cells or a bucket, behind a BMS, an inverter and a meter, and fading."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.ageing.estimator import AgeingState, Estimator, Law, model_fade_pct, observe
from controller.config import Config
from controller.config import twin as settings
from controller.control.limits import limits_of
from controller.kernel import clamp, kernel
from controller.series import SAME_INSTANT_S
from controller.units import HOUR_S, J_PER_KWH
from twin.plant.bms import (
    COLDEST_CHARGE_C,
    COLDEST_DISCHARGE_C,
    Bms,
    allowed_share,
    build_bms,
    count_pct,
)
from twin.plant.cell import CHARGE, DISCHARGE
from twin.plant.delay_line import DelayLine
from twin.plant.fade import FadeCurve, build_fade_curve, curve_fade_pct
from twin.plant.inverter import Inverter, InverterState, ac_w, build_inverter, dc_w, follow_w
from twin.plant.meter import Meter, build_meter
from twin.plant.pack import Pack, PackState, build_pack, draw, power_limit_w
from twin.plant.state import Conditions, PlantState

LOWEST_HEALTH_PCT = 10.0
LIMITS_EVERY_S = 1.0  # as a BMS sends them; in between, the cells keep to their own


class Equipment(NamedTuple):
    has_cells: bool
    pack: Pack
    bucket_j: float
    bucket_efficiency: float
    max_charge_w: float
    max_discharge_w: float
    bms: Bms
    inverter: Inverter
    meter: Meter
    fade_pace: float
    fade_curve: FadeCurve
    law: Law


@dataclass(slots=True, kw_only=True)
class EquipmentState(PlantState):
    pack: PackState
    wear: AgeingState
    counted_pct: float
    max_charge_w: float = math.inf  # what the BMS allows
    max_discharge_w: float = math.inf
    limits_at_s: float = -math.inf
    faded_at_s: float = -math.inf
    age_s: float = 0.0
    full_cycles: float = 0.0
    inverter: InverterState = field(default_factory=InverterState)
    grid_history: DelayLine = field(default_factory=DelayLine)


def build_equipment(config: Config) -> tuple[Equipment, EquipmentState]:
    twin, limits, estimator = config.twin, limits_of(config), Estimator(config)
    has_cells = twin.battery_model == "thevenin"
    pack, pack_state = build_pack(config)
    if not has_cells:
        pack_state.temp_c = math.nan
    rated_w = max(limits.max_charge_w, limits.max_discharge_w)
    inverter = build_inverter(twin.inverter or (settings.Inverter() if has_cells else None), rated_w)
    round_trip_efficiency = twin.round_trip_efficiency or config.battery.round_trip_efficiency
    equipment = Equipment(
        has_cells,
        pack,
        (twin.capacity_kwh or limits.capacity_kwh) * J_PER_KWH,
        _bucket_efficiency(round_trip_efficiency, inverter, max(rated_w, 1.0) / 2),
        limits.max_charge_w,
        limits.max_discharge_w,
        build_bms(twin.bms or (settings.Bms() if has_cells else None)),
        inverter,
        build_meter(twin.meter, twin.seed),
        twin.fade_pace,
        build_fade_curve(twin.fade),
        estimator.law,
    )
    soc_pct = twin.initial_soc_pct
    state = EquipmentState(
        soc_pct, measured_battery_w=0.0, pack=pack_state, wear=estimator.state, counted_pct=soc_pct
    )
    set_limits(state, equipment)
    return equipment, state


def _bucket_efficiency(round_trip_efficiency: float, inverter: Inverter, half_load_w: float) -> float:
    """The configured round trip includes the inverter, so the bucket loses only the rest of it."""
    return min(math.sqrt(round_trip_efficiency) * dc_w(inverter, half_load_w) / half_load_w, 1.0)


@kernel
def operate(state: EquipmentState, equipment: Equipment, now: Conditions, setpoint_w: float) -> None:
    low_w = -min(equipment.max_charge_w, state.max_charge_w)
    high_w = min(equipment.max_discharge_w, state.max_discharge_w)
    state.battery_w = follow_w(state.inverter, equipment.inverter, setpoint_w, low_w, high_w, now.step_s)
    wanted_w = dc_w(equipment.inverter, state.battery_w)
    before_pct, health = state.soc_pct, state.health_pct / 100
    if equipment.has_cells:
        given_w = draw(state.pack, equipment.pack, wanted_w, now.step_s, now.temp_c, health)
        state.soc_pct = state.pack.cell.soc_pct
        before_pct -= equipment.pack.self_discharge_pct_per_s * now.step_s  # it passes no current sensor
    else:
        given_w = _draw_from_bucket(state, equipment, wanted_w, now.step_s)
    if given_w != wanted_w:
        state.battery_w = ac_w(equipment.inverter, given_w)
    state.measured_battery_w = state.battery_w * equipment.bms.gain
    state.counted_pct = count_pct(
        equipment.bms, state.counted_pct, state.soc_pct - before_pct, state.soc_pct, health, now.step_s
    )
    if now.time_s - state.limits_at_s >= LIMITS_EVERY_S - SAME_INSTANT_S:
        state.limits_at_s = now.time_s
        set_limits(state, equipment)
    state.age_s += now.step_s
    state.full_cycles += abs(state.soc_pct - before_pct) * health * (1 / 200)
    if equipment.fade_pace > 0 or equipment.fade_curve.is_fitted:
        _fade(state, equipment, now.time_s + now.step_s)


@kernel
def _draw_from_bucket(state: EquipmentState, equipment: Equipment, wanted_w: float, step_s: float) -> float:
    w_per_pct = equipment.bucket_j * state.health_pct / (100 * 100 * step_s)
    w_per_pct *= equipment.bucket_efficiency if wanted_w > 0 else 1 / equipment.bucket_efficiency
    given_w = clamp(wanted_w, (state.soc_pct - 100) * w_per_pct, state.soc_pct * w_per_pct)
    state.soc_pct = clamp(state.soc_pct - given_w / w_per_pct, 0.0, 100.0)
    return given_w


@kernel
def set_limits(state: EquipmentState, equipment: Equipment) -> None:
    """What the BMS allows in the coming step, on the AC side."""
    bms, temp_c = equipment.bms, state.pack.temp_c
    if not bms.is_fitted:
        return
    charge_w = equipment.max_charge_w * allowed_share(bms, 100 - state.soc_pct, temp_c, COLDEST_CHARGE_C)
    discharge_w = equipment.max_discharge_w * allowed_share(bms, state.soc_pct, temp_c, COLDEST_DISCHARGE_C)
    if equipment.has_cells:
        into_cells_w = power_limit_w(state.pack, equipment.pack, CHARGE)
        from_cells_w = power_limit_w(state.pack, equipment.pack, DISCHARGE)
        charge_w = min(charge_w, -ac_w(equipment.inverter, -into_cells_w))
        discharge_w = clamp(ac_w(equipment.inverter, from_cells_w), 0.0, discharge_w)
    state.max_charge_w, state.max_discharge_w = charge_w, discharge_w


@kernel
def _fade(state: EquipmentState, equipment: Equipment, time_s: float) -> None:
    """By a curve of its own, or by the controller's law on the true SoC at a pace that it is not told."""
    wear, law, curve = state.wear, equipment.law, equipment.fade_curve
    if not curve.is_fitted:
        observe(wear, law, time_s, state.soc_pct, math.nan, state.pack.temp_c)
    if time_s - state.faded_at_s >= HOUR_S:
        state.faded_at_s = time_s
        if curve.is_fitted:
            fade_pct = curve_fade_pct(curve, state.age_s, state.full_cycles)
        else:
            fade_pct = equipment.fade_pace * model_fade_pct(wear, law)
        state.health_pct = clamp(100 - fade_pct, LOWEST_HEALTH_PCT, state.health_pct)
