"""When day-ahead prices become known: tomorrow's at 13:00 local."""

from zoneinfo import ZoneInfo

from controller.localtime import local_hour_s
from controller.series import SAME_INSTANT_S, Series
from controller.units import DAY_S

PUBLICATION_HOUR = 13
PAST_SENT_S = 14 * DAY_S
FORESEEN_DAYS = 4  # more than any plan looks ahead


class Market:
    def __init__(self, spot_eur_mwh: Series | None, zone: ZoneInfo, foresight: bool = False) -> None:
        self._spot, self._zone = spot_eur_mwh, zone
        self._days_known = FORESEEN_DAYS if foresight else 1
        self.next_publication_s = float("inf" if spot_eur_mwh is None else "-inf")

    def news(self, time_s: float) -> Series | None:
        """The prices known at this time, if they have changed since the last call."""
        if time_s + SAME_INSTANT_S < self.next_publication_s:
            return None
        return self.known(time_s)

    def known(self, time_s: float) -> Series | None:
        if self._spot is None:
            return None
        time_s += SAME_INSTANT_S
        days_ahead = int(time_s >= local_hour_s(time_s, self._zone, PUBLICATION_HOUR))
        self.next_publication_s = local_hour_s(time_s, self._zone, PUBLICATION_HOUR, days_ahead)
        known = self._spot.between(
            time_s - PAST_SENT_S, local_hour_s(time_s, self._zone, 0, days_ahead + self._days_known)
        )
        return known if len(known.values) else None
