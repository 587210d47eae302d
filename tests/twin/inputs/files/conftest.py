from zoneinfo import ZoneInfo

import pytest

from controller.errors import UserError
from twin.inputs.files import read_data_files

ZONE = ZoneInfo("Europe/Copenhagen")


@pytest.fixture
def read(tmp_path):
    """Reads a path, or text or bytes as the file data.csv, at a site in Copenhagen."""

    def read(content, *mappings, area=None):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        (file,) = read_data_files([path], ZONE, mappings, area)
        return file

    return read


@pytest.fixture
def refusal(read):
    """The one line with which reading stops."""

    def refusal(content, *mappings, area=None):
        with pytest.raises(UserError) as caught:
            read(content, *mappings, area=area)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return refusal


@pytest.fixture
def hourly():
    """A table with a row an hour from 2024-01-01T00:00Z, which is 1704067200."""

    def hourly(header, cells, separator=","):
        rows = [f"{1704067200 + 3600 * hour}{separator}{cell}" for hour, cell in enumerate(cells)]
        return "\n".join([f"time{separator}{header}", *rows, ""])

    return hourly
