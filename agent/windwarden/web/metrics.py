"""The status in Prometheus's text format."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from windwarden.sdk.alarms import Alarm
from windwarden.sdk.times import parse_time

Samples = Iterable[tuple[dict[str, str], float]]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def metrics_text(status: dict[str, Any], alarms: list[Alarm]) -> str:
    def one(value: float | None) -> Samples:
        return [] if value is None else [({}, value)]

    def moment(key: str) -> Samples:
        return one(status[key] and parse_time(status[key]))

    kinds = Counter(
        {(kind, severity): 0 for kind in ("fault", "sensor", "link") for severity in ("warning", "critical")}
    )
    kinds.update((alarm.kind, alarm.severity) for alarm in alarms)
    answering: dict[tuple[str, str], bool] = {
        (source["name"], name): not (turbine["error"] or source["error"])
        for source in status.get("sources", [])
        for name, turbine in source["turbines"].items()
    }
    shares = (
        (t, c, share) for t, found in status["judged_share"].items() for c, share in found.items() if share is not None
    )
    families: dict[str, tuple[str, Samples]] = {
        "active_alarms": ("Alarms that are active.", (({"kind": k, "severity": s}, n) for (k, s), n in kinds.items())),
        "alarm": (
            "1 for each active alarm.",
            ((a.model_dump(include={"turbine", "component", "kind", "severity"}), 1) for a in alarms),
        ),
        "events_total": ("Events in this stream.", one(status["seq"])),
        "outbox": ("Events not yet delivered.", one(status["outbox"])),
        "scored_until_timestamp_seconds": ("The last row judged.", moment("scored_until")),
        "last_row_timestamp_seconds": ("The last row stored.", moment("last_row")),
        "models": ("Models in use.", one(status["learning"]["models"])),
        "detectors_set_aside": (
            "Detectors that have failed.",
            one(len(status.get("scoring", {}).get("set_aside", ()))),
        ),
        "broker_connected": ("1 while the broker is connected.", one((status.get("mqtt") or {}).get("connected"))),
        "database_bytes": ("The size of the database.", one(status["disk"]["database_bytes"])),
        "disk_free_bytes": ("Room on its disk.", one(status["disk"]["free_bytes"])),
        "turbine_up": (
            "1 while a turbine answers.",
            (({"source": s, "turbine": t}, up) for (s, t), up in answering.items()),
        ),
        "judged_ratio": (
            "The share of recent running time judged.",
            (({"turbine": t, "component": c}, v) for t, c, v in shares),
        ),
    }
    lines = []
    for name, (meaning, samples) in families.items():
        lines += [f"# HELP windwarden_{name} {meaning}"]
        lines += [f"# TYPE windwarden_{name} {'counter' if name.endswith('_total') else 'gauge'}"]
        for labels, value in samples:
            pairs = ",".join(f"{key}={_quoted(text)}" for key, text in ({"site": status["site"]} | labels).items())
            lines.append(f"windwarden_{name}{{{pairs}}} {float(value)!r}")
    return "\n".join(lines) + "\n"
