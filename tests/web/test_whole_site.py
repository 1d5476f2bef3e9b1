"""What the engine really judges, as each receiver sees it: a fault of the whole site, a wait, and a trend."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.farms import day, healthy, write_history
from tests.support.mqtt import on, subscribed
from tests.support.pages import Gateway, lines, settled
from tests.support.programs import Mosquitto, free_port, listening, wait_for, windwarden, windwarden_json
from tests.support.sites import add_rows, configure, get
from tests.support.watching import watching
from windwarden.sdk.times import DAY, format_time, parse_time
from windwarden_sim.faults import ALL, Fault, plant

expect.set_options(timeout=40_000)
END, NAMES = 60, ["T01", "T02", "T03", "T04"]


@pytest.fixture
def site(tmp_path):
    """All generator bearings are hot until the end, T03's gearbox gets hotter, and all have just lost power."""
    table = healthy(END + 2)
    for fault in (
        Fault("derating", ALL, day(END - 3), 0.3),
        Fault("bearing_heat", ALL, day(50), 30, end=day(END - 0.1)),
        Fault("bearing_heat", "T03", day(45), 25, 20 * DAY, "gearbox_oil_temp"),
    ):
        table = plant(table, fault)
    configure(tmp_path)
    windwarden("import", write_history(tmp_path / "farm.csv", table.take(table.time < day(END))), cwd=tmp_path)
    windwarden("train", "--until", format_time(day(45)), cwd=tmp_path)
    with Mosquitto(tmp_path) as broker, Gateway(tmp_path, table, broker.port) as running:
        yield running


def api(site, path):
    return json.loads(get(f"{site.address}/api/{path}")[1])


def cells(site, component):
    return {row["turbine"]: row["components"][component] for row in api(site, "farm")["turbines"]}


def test_a_wait_is_shown_everywhere_with_its_reason_and_its_end(site):
    waits = api(site, "status")["suspect"]
    assert [(one["turbine"], one["component"]) for one in waits] == [(one, "performance") for one in ("_site", *NAMES)]
    reason, until = waits[0]["reason"], waits[0]["until"]
    assert "park limit" in reason
    assert day(END) < parse_time(until) < day(END + 7)
    shown = {(one["state"], one["why"], one["until"]) for one in cells(site, "performance").values()}
    assert shown == {("suspect", reason, until)}
    printed = windwarden("status", cwd=site.folder).stdout
    assert f"_site, {', '.join(NAMES)} (performance): {reason}; the alarm waits until {until}" in printed
    metrics = get(f"{site.address}/metrics")[1]
    assert f'windwarden_suspect{{component="performance",reason="{reason}",site="hill",turbine="T02"}} 1' in metrics
    assert float(re.search(r'suspect_until_timestamp_seconds{.*"T02"} (.*)', metrics)[1]) == parse_time(until)
    with subscribed(site.broker_port, "windwarden/hill/status") as heard:
        wait_for(lambda: waits in [status.get("suspect") for status in on(heard, "/status")], "the status")

    fleet, words = free_port(), re.compile(f"suspect.*until {int(until[8:10])} Jun 2024, {until[11:16]}.*park limit")
    with chromium() as page, watching(site.folder, "--port", site.broker_port, "--web", fleet):
        page.goto(site.address)
        expect(page.locator("#suspect li strong")).to_have_text(["Whole site performance"])
        expect(page.locator("#suspect li")).to_contain_text(words)
        expect(page.locator("table.farm .cell.suspect")).to_have_count(4)
        expect(page.locator("table.farm .cell.suspect").first).to_have_attribute("title", words)
        page.goto(f"{site.address}/turbine?name=T02")
        expect(page.locator("#story li", has_text="T02 performance")).to_contain_text(words)
        wait_for(lambda: listening(fleet))
        page.goto(f"http://127.0.0.1:{fleet}")
        expect(page.locator("#suspect li", has_text="hill · Whole site performance")).to_contain_text(words)
        expect(page.locator("main .healthy")).to_have_count(0)
        assert page.errors == []


def test_the_sentence_the_level_the_arrow_and_the_plot_agree(site):
    alarms = {(one["turbine"], one["component"]): one for one in api(site, "alarms") if one["kind"] == "fault"}
    assert alarms.keys() == {("_site", "generator"), ("T03", "gearbox")}
    shared, rising = alarms["_site", "generator"], alarms["T03", "gearbox"]
    assert {one["alarm"] for one in cells(site, "generator").values()} == {shared["id"]}
    assert rising["trend"]["per_day"] == pytest.approx(25 / 20, rel=0.25)
    with chromium() as page:
        page.goto(site.address)
        arrows = page.locator("table.farm .cell", has_text=re.compile("[↗↘→]"))
        expect(arrows).to_have_text([f"✖ {100 * rising['level']:.0f}% ↗"])
        for alarm, signal in ((rising, "Gearbox oil"), (shared, "Generator bearing")):
            page.goto(f"{site.address}/alarms/{alarm['id']}")
            sentence = page.locator(".lead").inner_text()
            turbine, size = re.search(r"T0\d", sentence + alarm["turbine"])[0], re.search(r"([\d.]+) °C", sentence)[1]
            drawn = lines(page, f"{signal} temperature: indicator, limit and the other turbines")
            hour = alarm["as_of"][:19].replace("T", " ")
            assert drawn[turbine][hour] == pytest.approx(float(size), abs=0.1)
            assert drawn[turbine][hour] / drawn["limit"][hour] == pytest.approx(alarm["level"], rel=0.01)
            last_days = [value for when, value in drawn[turbine].items() if when > format_time(day(END - 3))[:10]]
            assert min(last_days) > 0.6 * float(size)  # no dips where only the baseline scored
            assert "running" in lines(page, "Running, alarms and messages")
        assert page.errors == []


def test_a_fault_of_the_whole_site_is_answered_and_repaired(site):
    (alarm,) = windwarden_json("ack", "_site", "generator", cwd=site.folder)
    with chromium() as page:
        page.goto(f"{site.address}/turbine?name=T02")
        expect(page.locator("#story .alarms li")).to_contain_text(["Whole site generator"])
        page.get_by_role("link", name="T02 generator: critical").click()
        expect(settled(page).locator("h1")).to_contain_text("Whole site generator")
        page.get_by_label("Your name").fill("crew")
        page.get_by_role("button", name="Shelve").click()
        expect(page.locator(".history li").last).to_contain_text("shelved by crew")
        assert {one["answer"] for one in cells(site, "generator").values()} == {"shelved"}
        page.get_by_text("Report a repair").click()
        page.get_by_role("button", name="It is repaired").click()
        expect(page.locator("h1")).to_contain_text("repaired")
        assert {one["level"] for one in cells(site, "generator").values()} == {None}  # those were of the old parts

    add_rows(site.folder, site.table, END, END + 2)
    wait_for(lambda: api(site, "status")["scored_until"] == format_time(day(END + 2) - 600))
    events = [one for one in api(site, "events") if one["alarm"]["component"] == "generator"]
    assert {one["alarm"]["id"] for one in events} == {alarm["id"]}
    assert [one["event"] for one in events][-4:] == ["acknowledged", "shelved", "repaired", "cleared"]
    assert {one["state"] for one in cells(site, "generator").values()} == {"healthy"}
    marks = api(site, "charts/turbine?name=T02&days=30")["marks"]
    assert {one["kind"] for one in marks if one.get("component") == "generator"} == {"raised", "repair", "cleared"}
    findings = windwarden_json("survey", cwd=site.folder)
    assert sorted(one["turbine"] for one in findings if one["kind"] == "repair") == NAMES
