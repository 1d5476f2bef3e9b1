"""What the ledger holds that is no alarm, for the status: alarms that wait, and offsets that are allowed for."""

from typing import Any

from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.alarms.sensors import offset_amount
from windwarden.engine.setup import WHOLE_SITE, Setup
from windwarden.sdk.times import format_time


def suspects(ledger: Ledger) -> list[dict[str, Any]]:
    """A wait of the whole site is also listed for each turbine that is near its limit, and has no case of its own."""
    found = []
    for (turbine, component, _), case in sorted(ledger.cases.items()):
        if case.waits_for:
            wait = {"component": component, "reason": case.waits_for, "until": format_time(case.wait_ends)}
            near = ledger.near.get(component, []) if turbine == WHOLE_SITE else []
            others = [name for name in near if (name, component, "fault") not in ledger.cases]
            found += [{"turbine": name} | wait for name in (turbine, *others)]
    return found


def offsets(ledger: Ledger, setup: Setup) -> list[dict[str, Any]]:
    found = []
    for one in (one for one in ledger.offsets if not one.ended and one.signal in setup.catalogue):
        size, unit = offset_amount(setup.catalogue[one.signal], one.size)
        figures = {
            "size": round(size, 1),
            "unit": unit,
            "since": format_time(one.since),
            "accepted": bool(one.accepted),
        }
        found.append({"turbine": one.turbine, "signal": one.signal} | figures)
    return found
