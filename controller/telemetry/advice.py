"""What the owner can do about a warning."""

import re

CHECK = "Run `cellward check`, which tests each connection and names what fails."
# The first pattern that a warning matches decides.
ADVICE = (
    (r"looks like|is probably", "Correct it with `cellward setup` or in the file, and restart Cellward."),
    (r"[;.] (?i:set|remove|give|check|switch|see|use|lower|raise|stop|create|run|add) ", ""),  # has its own
    (r"second controller", "Stop one of the two. Until then only the first one commands the battery."),
    (r"no electricity price", "Choose a price source or a fixed tariff with `cellward setup`, or test yours "
     "with `cellward check`. Until prices return, the plan rests on estimates or on self-consumption."),
    (r"charge goal", "The battery cannot charge fast enough. Give it more time, or a lower level."),
    (r"notification", "See to `notify.url` and `notify.token`. Cellward tries again every minute."),
    (r"InfluxDB", "See that InfluxDB runs and takes the login in [influxdb]. Control is not affected."),
    (r"overdue|fallback|stands in", "The source may be down for a while. If it lasts, run `cellward check`."),
    (r"cannot (save|keep)|not saved", "Free some space on the disk, and see that the service may write to "
     "`site.state_dir`. Control goes on meanwhile."),
    (r"damaged|unreadable|last good copy|no good copy", "Nothing needs doing now. If it happens again, the "
     "SD card may be failing."),
    (r"broker", "See that the MQTT broker runs. Cellward connects again by itself."),
    (r"the meter shows", "See to the grid meter and its cable: its reading has stopped moving."),
    (r"no valid measurement", f"See that the device is on and can be reached. {CHECK}"),
    (r"internal fault", "Please report it, with the service's log."),
)  # fmt: skip


def advice_for(warning: str) -> str:
    return next((advice for pattern, advice in ADVICE if re.search(pattern, warning)), CHECK)


def with_advice(warning: str) -> str:
    opening = warning[:1] if re.match(r"\w+[._]\w", warning) else warning[:1].upper()  # a key keeps its case
    return f"{opening}{warning[1:].rstrip('.')}. {advice_for(warning)}".rstrip()
