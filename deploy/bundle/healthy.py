"""Reads `windwarden status --json`, and fails on a fault of the release itself.

A broker or turbine that does not answer is none: an upgrade must be possible while a link is down.
"""

import json
import sys

try:
    status = json.load(sys.stdin)
except ValueError:
    sys.exit("The status cannot be read.")
if not status["running"] or "storing" not in status:
    sys.exit("The daemon is not running.")
faults = [f"{part}: {status[part]['error']}" for part in ("storing", "scoring") if status[part]["error"]]
faults += [notice for notice in status["notices"] if "failed to load" in notice]
sys.exit("\n".join(faults) or None)
