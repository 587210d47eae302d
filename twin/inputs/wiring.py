"""Decides where load, PV, wind and temperature each come from, and says so wherever it had to choose."""

import math
from collections.abc import Mapping

from controller.config import Config
from controller.config.generation import Pv, Wind
from controller.units import HOUR_S
from twin.inputs.chunks import Signals
from twin.inputs.fluctuation import GUSTS
from twin.inputs.load import GeneratedLoad
from twin.inputs.pv import PvPower
from twin.inputs.refine import RefinedIrradiance, RefinedWind
from twin.inputs.summary import is_net
from twin.inputs.sun import place_of
from twin.inputs.ticks import FINEST_TICK_S, Constant, Measured, Signal, Sum
from twin.inputs.weather import Climate, GeneratedIrradiance, GeneratedTemperature, GeneratedWind
from twin.inputs.wind import WindPower

SUPPLIES = ("grid_w", "battery_w", "pv_w", "wind_w")  # which add up to the load
GENERATION = ("pv_w", "wind_w", "ghi_w_m2", "wind_speed_m_s")
SITE_COLUMNS = ("load_w", *GENERATION, "grid_w", "battery_w", "temp_c")
ASSUMED_AIR_C = 15.0
NOTHING = Constant(0.0)


class Wiring:
    def __init__(self, config: Config, columns: Mapping[str, Measured]) -> None:
        self._config, self._columns = config, columns
        self.climate = Climate(config.twin.seed, place_of(config.site))
        self.notes: list[str] = []
        self.is_generated = self.is_refined = False
        self._is_metered = "grid_w" in columns and "load_w" not in columns
        # Files that say anything of generation are taken to say all of it. A meter's readings include it.
        self._makes_weather = not (self._is_metered or any(name in columns for name in GENERATION))
        self._makes_all = self._makes_weather and "load_w" not in columns
        air_c = GeneratedTemperature(self.climate) if self._makes_all else Constant(math.nan)
        self.signals = Signals(self._load(), self._pv(), self._wind(), columns.get("temp_c", air_c))
        if config.twin.refine_weather and columns and not self.is_refined:
            self.notes.append("twin.refine_weather has no effect: no weather in use is coarser than 200 ms")

    def _load(self) -> Signal:
        config, columns = self._config, self._columns
        if "load_w" in columns:
            return columns["load_w"]
        if self._is_metered:
            names = [name for name in SUPPLIES if name in columns]
            unseen = [
                label for name, label in (("battery_w", "battery"), ("pv_w", "PV")) if name not in names
            ]
            caveat = f", net of any {' or '.join(unseen)} behind the meter" if unseen else ""
            if is_net(columns):
                self.notes.append(
                    "the data shows the flow at the meter and not the home's use, so the battery works on "
                    f"{' + '.join(names)}{caveat}"
                )
            else:
                self.notes.append(f"the data has no load_w, so load is {' + '.join(names)}{caveat}")
            return Sum(tuple(columns[name] for name in names))
        kwh_per_year = config.twin.load_kwh_per_year
        self._generate("load_w or grid_w", f"a load of {kwh_per_year:g} kWh a year (twin.load_kwh_per_year)")
        return GeneratedLoad(self.climate.seed, self.climate.place, config.site.zone, kwh_per_year)

    def _pv(self) -> Signal:
        config, columns, climate = self._config, self._columns, self.climate
        pv = config.pv or Pv()
        if pv.peak_kw == 0:
            return self._switched_off("pv_w", "pv.peak_kw")
        if "pv_w" in columns:
            return columns["pv_w"]
        ghi_w_m2: Signal
        air_c: Signal
        if "ghi_w_m2" in columns:
            ghi_w_m2, air_c = columns["ghi_w_m2"], Constant(ASSUMED_AIR_C)
            if self._refines("ghi_w_m2"):
                ghi_w_m2 = RefinedIrradiance(columns["ghi_w_m2"], climate.seed, climate.place)
            elif columns["ghi_w_m2"].step_s > HOUR_S:
                self.notes.append(
                    "rows of ghi_w_m2 over an hour long hold even after sunset; "
                    "twin.refine_weather = true makes them follow the sun"
                )
            if "temp_c" not in columns:
                self.notes.append(f"the data has no temp_c, so the PV stands in air of {ASSUMED_AIR_C:g} °C")
        elif self._makes_all or (self._makes_weather and config.pv):
            ghi_w_m2, air_c = GeneratedIrradiance(climate), GeneratedTemperature(climate)
            self._generate("pv_w or ghi_w_m2", "the sunshine")
        else:
            if config.pv or self._makes_weather:
                self.notes.append("the data has no pv_w or ghi_w_m2, so the run has no PV")
            return NOTHING
        if config.pv is None:
            self.notes.append(
                f"no [pv] section, so the array is {pv.peak_kw:g} kWp; pv.peak_kw = 0 removes it"
            )
        if config.site.latitude_deg is None or config.site.longitude_deg is None:
            self.notes.append(
                "the sun stands as at latitude {:g}, longitude {:g}; ".format(*climate.place)
                + "set site.latitude_deg and site.longitude_deg"
            )
        return PvPower(pv, climate.place, ghi_w_m2, columns.get("temp_c", air_c))

    def _wind(self) -> Signal:
        config, columns = self._config, self._columns
        wind = config.wind or Wind()
        if wind.rated_kw == 0:
            return self._switched_off("wind_w", "wind.rated_kw")
        if "wind_w" in columns:
            return columns["wind_w"]
        if "wind_speed_m_s" in columns:
            speed = columns["wind_speed_m_s"]
            refines = self._refines("wind_speed_m_s")
            power = WindPower(wind, RefinedWind(speed, self.climate.seed) if refines else speed)
        elif self._makes_weather and config.wind:
            power = WindPower(wind, GeneratedWind(self.climate, wind.mean_speed_m_s), GUSTS)
            self._generate("wind_w or wind_speed_m_s", "the wind")
        else:
            if config.wind:
                self.notes.append("the data has no wind_w or wind_speed_m_s, so the run has no wind power")
            return NOTHING
        if config.wind is None:
            self.notes.append(
                f"no [wind] section, so the turbine is {wind.rated_kw:g} kW; wind.rated_kw = 0 removes it"
            )
        peak_kw = max(power_kw for _, power_kw in wind.power_curve) if wind.power_curve else wind.rated_kw
        if peak_kw != wind.rated_kw:
            self.notes.append(
                f"wind.power_curve is scaled from its peak of {peak_kw:g} kW to rated_kw = {wind.rated_kw:g}"
            )
        return power

    def _generate(self, missing: str, what: str) -> None:
        self.is_generated = True
        if self._columns:
            self.notes.append(f"the data has no {missing}, so {what} is generated")

    def _refines(self, name: str) -> bool:
        if not self._config.twin.refine_weather or self._columns[name].step_s < 2 * FINEST_TICK_S:
            return False
        self.is_generated = self.is_refined = True
        self.notes.append(
            f"{name} is refined to 200 ms: each row keeps its mean, and the detail is generated"
        )
        return True

    def _switched_off(self, name: str, key: str) -> Signal:
        if name in self._columns:
            self.notes.append(f"{key} is 0, so the data's {name} is left out")
        return NOTHING
