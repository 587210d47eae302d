"""Conversion factors."""

QUARTER_S = 900.0
HOUR_S = 3600.0
DAY_S = 86_400.0
YEAR_S = 365 * DAY_S
J_PER_KWH = 3.6e6
