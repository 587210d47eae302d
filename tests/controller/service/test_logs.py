import logging

from controller.service import logs


def test_a_flood_of_one_line_is_rationed_and_hides_no_other(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(logs.time, "monotonic", lambda: now_s[0])
    limit = logs.RateLimit()

    def shown(text):
        record = logging.LogRecord("controller.service", logging.INFO, "loop.py", 1, text, (), None)
        return record.getMessage() if limit.filter(record) else None

    assert [shown("gust") for _ in range(1000)].count("gust") == 20
    assert shown("failsafe") == "failsafe"
    now_s[0] = 121.0
    assert [shown("gust"), shown("gust")] == ["gust (after 980 like it that were left out)", None]
