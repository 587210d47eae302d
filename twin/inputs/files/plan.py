"""How one table is read."""

from dataclasses import dataclass, field

import polars as pl

from twin.inputs.files.headers import names_a_time
from twin.inputs.files.mappings import Match
from twin.inputs.files.picks import Pick
from twin.inputs.files.survey import Offer, Survey
from twin.inputs.files.table import Table, as_text
from twin.inputs.files.timing import Timing


@dataclass
class Plan:
    table: Table
    timing: Timing
    survey: Survey
    matches: list[tuple[str, Match]]
    first_rows: pl.DataFrame  # of those that are wanted and have a time
    picks: list[Pick] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def unread(self) -> list[Offer]:
        """The series of numbers that nothing picked."""
        used = {pick.header for pick in self.picks}
        return [
            offer
            for offer in self.survey.offers
            if offer.header not in used
            and offer.said
            and not names_a_time(offer.header)
            and as_text(self.first_rows[str(offer.column)].head(200)).str.contains(r"^[-+]?\.?\d").any()
        ]

    def rows_of(self, pick: Pick, rows: pl.DataFrame) -> pl.DataFrame:
        return rows if pick.key is None else rows.filter(self.survey.key == pick.key)
