"""The simulated site. The service accepts this section, so that one file serves both commands."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.section import NonNegative, Percent, Positive, RelativePath, Section

ShortTime = Annotated[float, Field(ge=0, le=20)]
LossPercent = Annotated[float, Field(ge=0, le=20)]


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
    delay_s: ShortTime = 0.4
    ramp_w_per_s: Positive = 2000.0


class Meter(Section):
    lag_s: ShortTime = 1.0
    period_s: ShortTime = 1.0
    noise_w: NonNegative = 5.0


class Twin(Section):
    """A part that is left out is ideal, except that `thevenin` brings a typical BMS and inverter."""

    battery_model: Literal["bucket", "thevenin"] = "bucket"
    initial_soc_pct: Percent = 50.0
    curtailable: bool = False
    seed: Annotated[int, Field(ge=0)] = 0
    refine_weather: bool = False  # add cloud and gust detail to measured weather, keeping each row's mean
    load_kwh_per_year: NonNegative = 4500.0  # of the generated load
    fade_pace: Annotated[float, Field(ge=0, le=1000)] = 0.0
    pack: Pack | None = None
    bms: Bms | None = None
    inverter: Inverter | None = None
    meter: Meter | None = None

    @model_validator(mode="after")
    def _pack_has_cells(self) -> Self:
        if self.pack and self.battery_model != "thevenin":
            raise ValueError('[twin.pack] needs battery_model = "thevenin"')
        return self
