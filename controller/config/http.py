"""Where the devices of HTTP profiles are."""

from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from controller.config.section import Port, Section


def _bare_host(host: str) -> str:
    if not host or host.count(":") == 1 or not all(sign.isalnum() or sign in ".:%-_" for sign in host):
        raise ValueError("give a name or an address alone, such as 192.168.1.50, with no http:// and no port")
    return host


def _fits_a_header(token: SecretStr) -> SecretStr:
    text = token.get_secret_value().strip()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("is empty, or holds a line break or a sign that no token has; copy it again")
    return SecretStr(text)


Token = Annotated[SecretStr, AfterValidator(_fits_a_header)]


class HttpAddress(Section):
    host: Annotated[str, AfterValidator(_bare_host)]
    port: Port = 80
    token: Token | None = None
    password: SecretStr | None = None  # for digest authentication

    @property
    def url(self) -> str:
        return f"http://[{self.host}]:{self.port}" if ":" in self.host else f"http://{self.host}:{self.port}"


class Http(HttpAddress):
    meter: HttpAddress | None = None  # for a meter's profile, where the battery has the address above
    poll_s: Annotated[float, Field(ge=0.1, le=300)] | None = None  # in place of the profiles'
