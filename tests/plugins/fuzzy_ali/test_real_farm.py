from dataclasses import replace

import numpy as np

from tests.support.farms import rewritten, setup_for
from windwarden.backtest.run import backtest
from windwarden.sdk.times import DAY, parse_time


def test_faults_planted_in_real_rows_are_found(edp_table):
    table, start = edp_table, parse_time("2016-06-05")
    early = table.time < start + 20 * DAY
    signals = {name: values[early] for name, values in table.signals.items() if not name.startswith(("gen", "trans"))}
    table = replace(table, time=table.time[early], turbine=table.turbine[early], signals=signals)
    for signal in ("gearbox_oil_temp", "gearbox_bearing_temp"):
        table = rewritten(table, signal, "T11", start, lambda values: values + np.linspace(5, 17, len(values)))
    table = rewritten(table, "power", "T01", start, lambda values: 0.75 * values)
    alarms = backtest(table, setup_for(table, ("fuzzy_ali",)), parse_time("2016-06-01")).alarms
    found = {(alarm.turbine, alarm.component) for alarm in alarms if alarm.kind == "fault"}
    assert {("T11", "gearbox"), ("T01", "performance")} <= found
    assert not {("T06", "gearbox"), ("T06", "performance"), ("T11", "performance")} & found
