"""Settings of `cellward-twin study`."""

from controller.config.section import NonNegative, Section


class Study(Section):
    discount_rate_pct: NonNegative = 4.5
