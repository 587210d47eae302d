"""The simulated site. The service accepts this section, so that one file serves both commands."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.section import NonNegative, Percent, Positive, RelativePath, Section

ShortTime = Annotated[float, Field(ge=0, le=20)]
LossPercent = Annotated[float, Field(ge=0, le=20)]
Takes = Literal["range", "power", "modes"]


def _not_all_zero(weights: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(weights):
        raise ValueError("give at least one phase a share, such as [1, 0, 0]")
    return weights


Weight = Annotated[float, Field(ge=0, le=1e6)]
ByPhase = Annotated[tuple[Weight, Weight, Weight], AfterValidator(_not_all_zero)]


class Pack(Section):
    cell_file: RelativePath | None = None
    series: Annotated[int, Field(ge=1, le=1000)] = 16
    parallel: Positive | None = None  # as many as give battery.capacity_kwh
    self_discharge_pct_per_month: Percent = 2.0
    room_temp_c: Annotated[float, Field(ge=-60, le=100)] = 20.0
    outdoors: bool = False
    cooling_h: Annotated[float, Field(ge=0.1, le=1000)] = 4.0


class Bms(Section):
    soc_step_pct: Annotated[float, Field(ge=0, le=25)] = 1.0
    drift_pct_per_day: Annotated[float, Field(ge=-100, le=100)] = -0.1
    gain_error_pct: Annotated[float, Field(ge=-20, le=20)] = 1.0
    taper_pct: Annotated[float, Field(ge=0, le=50)] = 5.0
    learns_capacity: bool = True


class Inverter(Section):
    standby_w: NonNegative = 20.0
    linear_loss_pct: LossPercent = 1.5
    square_loss_pct: LossPercent = 3.0
    delay_s: Annotated[float, Field(ge=0, le=40)] = 0.4
    ramp_w_per_s: Positive = 2000.0


class Meter(Section):
    lag_s: ShortTime = 1.0
    period_s: ShortTime = 1.0
    noise_w: NonNegative = 5.0


class Fade(Section):
    """A true loss of capacity that shares nothing with the controller's ageing models."""

    first_year_pct: Percent = 2.0  # with time alone
    time_exponent: Annotated[float, Field(gt=0, le=3)] = 1.0
    per_1000_cycles_pct: Percent = 0.0
    knee_at_pct: Percent | None = None  # beyond this much fade, it runs `knee_factor` times as fast
    knee_factor: Annotated[float, Field(ge=1, le=100)] = 3.0


class Device(Section):
    """The inverter's firmware. By default it does as it is told."""

    takes: Takes = "range"
    report_every_s: Annotated[float, Field(ge=0, le=3600)] = 0.0  # 0 is every step
    min_soc_pct: Percent = 0.0  # a floor of its own
    reports_min_soc: bool = True
    max_export_kw: NonNegative | None = None  # a feed-in limit of its own, which it reports
    ignores_commands: bool = False
    drops_pct: Percent = 0.0  # of commands, which are lost without a word
    # The maker's app holds `app_battery_w` for the first `app_for_s` of every `app_every_s`.
    app_for_s: NonNegative = 0.0
    app_every_s: Positive = 86_400.0
    app_battery_w: Annotated[float, Field(ge=-1e7, le=1e7)] = 0.0


class Phases(Section):
    """A meter that shows each of three phases. The battery's own are `battery.phases`."""

    load: ByPhase = (0.5, 0.3, 0.2)
    pv: ByPhase | None = None  # as the battery


class OtherBattery(Section):
    capacity_kwh: Positive = 10.0
    max_kw: Positive = 3.0
    initial_soc_pct: Percent = 50.0
    is_reported: bool = True  # as `other_battery_w`; otherwise it passes for part of the load


class Twin(Section):
    """A part that is left out is ideal, except that `thevenin` brings a typical BMS and inverter."""

    battery_model: Literal["bucket", "thevenin"] = "bucket"
    initial_soc_pct: Percent = 50.0
    curtailable: bool = False
    reports_available_pv: bool = False  # and not, as real inverters do, only the PV that is made
    seed: Annotated[int, Field(ge=0)] = 0
    refine_weather: bool = False  # add cloud and gust detail to measured weather, keeping each row's mean
    load_kwh_per_year: NonNegative = 4500.0  # of the generated load
    pv_forecast_error_pct: Percent | None = None  # `simulate` then plans with a PV forecast this far out
    fade_pace: Annotated[float, Field(ge=0, le=1000)] = 0.0
    fade: Fade | None = None
    # The truth, where it differs from what [battery] tells the controller.
    capacity_kwh: Positive | None = None
    round_trip_efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    pack: Pack | None = None
    bms: Bms | None = None
    inverter: Inverter | None = None
    meter: Meter | None = None
    device: Device | None = None
    phases: Phases | None = None
    other_battery: OtherBattery | None = None

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.pack and self.battery_model != "thevenin":
            raise ValueError('[twin.pack] needs battery_model = "thevenin"')
        if self.round_trip_efficiency and self.battery_model != "bucket":
            raise ValueError(
                'round_trip_efficiency needs battery_model = "bucket"; cells have their own losses'
            )
        if self.fade and self.fade_pace:
            raise ValueError("give fade_pace or [twin.fade], not both")
        return self
