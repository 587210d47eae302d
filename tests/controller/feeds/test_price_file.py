import random

import numpy as np
import pytest

START_S = 1768003200  # 2026-01-10T00:00Z
CSV = "time,price_eur_mwh\n2026-01-10T00:00Z,80.5\n2026-01-10T01:00Z,-3\n"
JSON = """[{"start": 1768003200, "end": 1768006800, "price_eur_mwh": 80.5},
           {"start": "2026-01-10T01:00Z", "end": "2026-01-10T02:00Z", "price_eur_mwh": -3}]"""


@pytest.fixture
def load(home, tmp_path):
    async def load(content, time="2026-01-10T00:30Z", settings=None):
        path = tmp_path / "prices.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        await home.fetch({"prices.source": "file", "prices.path": str(path), **(settings or {})}, time, "")
        return path

    return load


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        JSON,
        JSON.encode("utf-8-sig"),
        CSV.replace("\n", "\r\n").encode("utf-16"),
        "Prices\n\n" + CSV.replace(",", ";").replace(".", ",") + ";\n",
        "Time, Price_EUR_MWh\n2026-01-10 02:00, -3\n2026-01-10 01:00, 80.5",
        "start,end,price_eur_mwh\n1768003200,1768006800,80.5\n1768006800,1768010400,-3",
    ],
)
async def test_usual_forms(home, load, content):
    await load(content)
    assert list(home.prices[0].edges_s - START_S) == [0, 3600, 7200]
    assert (list(home.prices[0].values), home.report.error) == ([80.5, -3], None)


async def test_local_time_when_the_clocks_go_back(home, load):
    rows = [f"2026-10-25 0{hour}:00,{price}" for price, hour in enumerate([1, 2, 2, 3])]
    await load("\n".join(["time,price_eur_mwh", *rows]), "2026-10-25T00:00Z")
    assert (list(home.prices[0].values), set(np.diff(home.prices[0].edges_s))) == ([0, 1, 2, 3], {3600})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("80\n75\n70\n", "so that each price has its time"),
        ("price_eur_mwh\n80\n75\n", "line 1: the header needs time"),
        ("[80, 75, 70]", "intervals"),
        ("time,price_eur_mwh\n0,80\n1,75\n", "line 2: '0' is not a time"),
        ("time,price_eur_mwh\n", "found no prices"),
        (CSV.replace("-3", "cheap"), "line 3: 'cheap' is not a price"),
        (CSV.replace("80.5", '"1,080"'), "line 2: '1,080' is not a price"),
        (CSV.replace("80.5", "80,5"), "line 2: more cells than headers"),
        (CSV.replace("T01", "T00"), "line 3: this time has another price"),
        (CSV + "2026-03-29 02:00,5\n", "line 4: the clocks in Europe/Berlin skipped"),
        (CSV + "#" * (2 << 20), "larger than 2 MiB"),
    ],
    ids=lambda value: value[:20],
)
async def test_a_fault_is_named(home, load, content, message):
    path = await load(content)
    assert home.report.error.startswith(f"{path}: ")
    assert (message in home.report.error, home.prices) == (True, [])


async def test_the_file_is_read_again_when_it_changes_and_a_bad_one_changes_nothing(home, load):
    path = await load(CSV)
    await home.wait(120)
    assert len(home.prices) == 1
    path.unlink()
    await home.wait(60)
    assert "No such file" in home.report.error
    assert home.report.covers_until_s == START_S + 7200
    path.write_text(CSV.replace("-3", "12"))
    await home.wait(60)
    assert (list(home.prices[-1].values), home.report.error) == ([80.5, 12], None)
    await home.wait(2 * 3600, every_s=600)
    assert home.report.overdue


async def test_a_mangled_file_never_crashes(home, load):
    chance = random.Random(1)
    for _ in range(150):
        content = bytearray(chance.choice([CSV, JSON]).encode())
        at = chance.randrange(len(content))
        content[at : at + chance.randint(0, 4)] = chance.choice(
            [b"", b'"', b"\0", b"\n", b",", b"0", b"\xff"]
        )
        await load(bytes(content))
    assert 0 < len(home.prices) < 150
    assert all((np.diff(series.edges_s) > 0).all() for series in home.prices)


@pytest.mark.parametrize(
    ("column", "settings", "quantity", "first"),
    [
        ("price_gbp_mwh", {"site.currency": "GBP"}, "market_per_kwh", 0.0805),
        ("Price_HUF_kWh", {"site.currency": "HUF"}, "market_per_kwh", 80.5),
        ("price_eur_mwh", {"prices.includes_fees": True}, "import_per_kwh", 0.0805),
        ("import_per_kwh", {"site.currency": "JPY"}, "import_per_kwh", 80.5),
        ("export_per_kwh", {"site.currency": "JPY"}, "export_per_kwh", 80.5),
    ],
)
async def test_any_currency(home, load, column, settings, quantity, first):
    for content in (CSV.replace("price_eur_mwh", column), JSON.replace("price_eur_mwh", column.lower())):
        await load(content, settings=settings)
        assert (list(home.site_prices[-1]), home.prices) == ([quantity], [])
        assert home.site_prices.pop()[quantity].values[0] == pytest.approx(first)


async def test_import_and_export_stand_side_by_side_and_an_empty_column_is_left_out(home, load):
    await load("time;import_per_kwh;export_per_kwh;price_eur_kwh\n2026-01-10T00:00Z;0,31;-0,02;\n")
    assert home.feeds.price_now() == [("import_per_kwh", 0.31), ("export_per_kwh", -0.02)]


async def test_a_currency_that_is_not_the_site_s_is_refused(home, load):
    await load(CSV.replace("eur", "sek"))
    assert home.report.error.endswith("the prices are in SEK, but site.currency is EUR")
