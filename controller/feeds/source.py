"""What a source of prices or forecasts is, and how it fails."""

from typing import Literal, Protocol, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.config.loading import describe
from controller.series import Series

AnyReply = TypeVar("AnyReply", bound="Reply")

# The three per kWh are in the site's currency. The tariff adds its fees and VAT to the first two.
Quantity = Literal["price_eur_mwh", "market_per_kwh", "import_per_kwh", "export_per_kwh", "pv_w"]
Quantities: TypeAlias = dict[Quantity, Series]


class FeedError(Exception):
    """A fetch that gave nothing to use. The message may quote the server, so it is cleaned before use."""

    def __init__(self, message: str, retry_at_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_at_s = retry_at_s


class Source(Protocol):
    @property
    def least_interval_s(self) -> float:
        """Between two fetches, whatever happens, to stay inside the service's limit."""

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        """Raises FeedError. History from `from_s` on is welcome."""


class Reply(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, hide_input_in_errors=True, defer_build=True)


def parse_json(model: type[AnyReply], body: bytes) -> AnyReply:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        raise FeedError(f"the reply is not understood ({describe(error)})") from None
