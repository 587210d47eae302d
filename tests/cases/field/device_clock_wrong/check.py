"""A device whose clock is hours behind must not make the service buy at the dear rate.

Usage: check.py BIN_FOLDER
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

from tests.cases.field.live import Live

HERE = Path(__file__).resolve().parent


now = time.time()
end = (now - 2 * 3600) // 900 * 900
first, last = (time.strftime("%H:%M", time.gmtime(moment)) for moment in (end - 7200, end))
behind = now - (end - 1200)
with tempfile.TemporaryDirectory() as tmp:
    site = Path(tmp) / "site.toml"
    period = f'\n[[tariff.periods]]\nstart = "{first}"\nend = "{last}"\nimport_per_kwh = 0.05\n'
    site.write_text((HERE / "site.toml").read_text() + period)
    with Live(Path(sys.argv[1]).resolve(), site) as live:
        for _ in range(15):  # in real time, a measurement with each status
            live.publish(
                "measurement", {"time": time.time() - behind, "soc_pct": 10, "load_w": 800, "pv_w": 0}
            )
            status = live.wait("status")
        charging = max(-((live.last.get("setpoint") or {}).get("battery_w") or 0), 0)
        said = json.dumps(status.get("warnings")) + Path(live.log.name).read_text()
warns = bool(re.search(r"clock|skew|time.{0,40}(behind|ahead|differ)", said, re.I))
print(
    f"charges {charging:.0f} W at 0.40 with the device {behind / 3600:.1f} h behind, warning: {warns}; "
    "wanted 0 W or a warning about the clock"
)
sys.exit(0 if warns or charging == 0 else 1)
