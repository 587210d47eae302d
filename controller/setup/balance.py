"""Finds a wrong sign or unit in a few seconds of readings."""

from collections.abc import Mapping, Sequence
from statistics import median

from controller.config import Config
from controller.setup.finding import Finding, Verdict

Sample = Mapping[str, float]

# load - pv - wind - battery - grid = 0
WEIGHTS = {"load_w": 1, "pv_w": -1, "wind_w": -1, "battery_w": -1, "grid_w": -1}
FAULTS = {
    -1.0: "has the wrong sign",
    1000.0: "is in kW, not W",
    -1000.0: "is in kW and has the wrong sign",
    0.1: "is ten times too large",
    10.0: "is ten times too small",
    0.001: "is a thousand times too large",
}
NOISE_W = 80.0
LOSSES = 0.12  # of the largest flow: the battery and PV may be measured on the DC side
CLEAR_W = 300.0  # a smaller flow hides in the noise whatever its sign
LARGEST_KW = 30.0


def judge(samples: Sequence[Sample], config: Config) -> list[Finding]:
    if not samples:
        return []
    findings = [_balance(samples, config), _rating(samples, config), _current(samples), _soc(samples)]
    return [finding for finding in findings if finding]


def _having(samples: Sequence[Sample], *names: str) -> list[Sample]:
    return [sample for sample in samples if all(name in sample for name in names)]


def _miss_w(samples: Sequence[Sample], name: str = "", factor: float = 1.0) -> float:
    """How far the balance is from closing, beyond noise and losses, with one signal rescaled."""
    misses_w = []
    for sample in samples:
        terms = [
            sign * sample.get(key, 0.0) * (factor if key == name else 1) for key, sign in WEIGHTS.items()
        ]
        misses_w.append(abs(sum(terms)) - NOISE_W - LOSSES * max(map(abs, terms)))
    return median(misses_w)


def _balance(samples: Sequence[Sample], config: Config) -> Finding:
    full = _having(samples, "load_w", "grid_w", "battery_w")
    if not full or config.device.kind == "victron":  # a GX derives its load, so that balance always closes
        return _without_load(samples, config)
    if _miss_w(full) <= 0:
        idle = [name for name in ("grid_w", "battery_w") if median(abs(s[name]) for s in full) < CLEAR_W]
        if idle:
            text = f"closes, but {' and '.join(idle)} near 0 W proves no sign; check again while it flows"
            return Finding("power balance", Verdict.NOTE, text)
        return Finding("power balance", Verdict.OK, "load - generation = battery + grid")
    suspects = [(n, f) for n in WEIGHTS for f in FAULTS if n in full[-1] and _miss_w(full, n, f) <= 0]
    # A factor of ten or a flow that is scaled away can close a balance by chance, so those come last.
    suspects = [(name, factor) for name, factor in suspects if abs(factor) in (1, 1000)] or suspects
    if suspects:
        text = ", or ".join(_advice(name, factor, config) for name, factor in suspects[:3])
    else:
        off_w = median(sum(sign * s.get(key, 0.0) for key, sign in WEIGHTS.items()) for s in full)
        text = f"is off by {off_w:.0f} W; a signal is missing, or two are wrong"
    return Finding("power balance", Verdict.FAIL, text)


def _without_load(samples: Sequence[Sample], config: Config) -> Finding:
    """With no load to compare, all that is known is that the house cannot generate."""
    metered = _having(samples, "grid_w", "battery_w")
    if not metered:
        return Finding("power balance", Verdict.NOTE, "cannot be tested without grid_w and battery_w")
    grid_w = [sample["grid_w"] for sample in metered]
    load_w = median(sum(s.get(key, 0.0) for key in WEIGHTS if key != "load_w") for s in metered)
    largest_w = median(max(abs(s.get(key, 0.0)) for key in WEIGHTS) for s in metered)
    if load_w < -NOISE_W - LOSSES * largest_w:
        text = f"the house would use {load_w:.0f} W; grid_w or battery_w is inverted, or PV is unmeasured"
        return Finding("power balance", Verdict.FAIL if "pv_w" in metered[-1] else Verdict.NOTE, text)
    if max(map(abs, grid_w)) < LARGEST_KW and any(round(w, 2) != round(w, 3) for w in grid_w):
        text = f"unless the meter really rests at {grid_w[-1]:g} W, {_advice('grid_w', 1000, config)}"
        return Finding("power balance", Verdict.NOTE, text)
    text = f"the house would use {load_w:.0f} W; no load is measured, so see that a kettle raises this"
    return Finding("power balance", Verdict.NOTE, text)


def _advice(name: str, factor: float, config: Config) -> str:
    if config.device.kind != "mqtt":
        return f"{name} {FAULTS[factor]}"
    own = next((signal for key, signal in config.device.signals.items() if key == name), None)
    flip = "remove invert" if own and own.invert else "set invert = true"
    fix = flip if factor == -1 else f"multiply scale by {factor:g}"
    return f"{name} {FAULTS[factor]} ({fix} in [device.signals.{name}])"


def _rating(samples: Sequence[Sample], config: Config) -> Finding | None:
    rating_w = 1000 * max(config.battery.max_charge_kw, config.battery.max_discharge_kw)
    battery_w = median([abs(sample["battery_w"]) for sample in _having(samples, "battery_w")] or [0.0])
    if battery_w <= 3 * rating_w:
        return None
    text = (
        f"{battery_w:.0f} W is far above the {rating_w:.0f} W in [battery]; one of them is in the wrong unit"
    )
    return Finding("battery_w", Verdict.FAIL, text)


def _current(samples: Sequence[Sample]) -> Finding | None:
    """Only a note, as a gateway may send the current minutes after the power."""
    ratios = [
        sample["battery_w"] / dc_w
        for sample in _having(samples, "battery_w", "voltage_v", "current_a")
        if abs(dc_w := sample["voltage_v"] * sample["current_a"]) > CLEAR_W
    ]
    if not ratios or 0.5 < median(ratios) < 2:
        return None
    text = f"is {median(ratios):.3g} times voltage_v * current_a; both should be positive when discharging"
    return Finding("battery_w", Verdict.NOTE, text)


def _soc(samples: Sequence[Sample]) -> Finding | None:
    socs_pct = [sample["soc_pct"] for sample in _having(samples, "soc_pct")]
    if socs_pct and all(0 < soc_pct <= 1 for soc_pct in socs_pct):
        return Finding("soc_pct", Verdict.NOTE, f"{socs_pct[-1]:g} % looks like a fraction; scale it by 100")
    both = _having(samples, "soc_pct", "battery_w")
    rise_pct = both[-1]["soc_pct"] - both[0]["soc_pct"] if both else 0.0
    if abs(rise_pct) >= 0.2 and all(
        sample["battery_w"] * rise_pct > CLEAR_W * abs(rise_pct) for sample in both
    ):
        text = (
            f"SoC moved by {rise_pct:+.1f} points against the power, which must be positive when discharging"
        )
        return Finding("battery_w", Verdict.FAIL, text)
    return None
