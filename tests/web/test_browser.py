import json
from dataclasses import replace

from playwright.sync_api import expect

from tests.support.browser import chromium, demo
from tests.support.farms import day, healthy, write_history
from tests.support.programs import windwarden
from windwarden.sdk.table import Table
from windwarden.sdk.times import format_time
from windwarden_sim.faults import Fault, plant

NAME = """<img src=x onerror=alert(1)>/../#"T'2"""
NOTE = "</li><script>document.title='taken'</script> =1+1"
SPLIT = format_time(day(30))


def history(tmp_path):
    table = plant(healthy(35, 3), Fault("bearing_heat", "T02", day(32), 25))
    return write_history(tmp_path / "farm.csv", Table.join([replace(table, turbines=("T01", NAME, "T03"))]))


def plotted(page):
    return [
        path.count("L") for path in page.locator(".plot path.own").evaluate_all("p => p.map(e => e.getAttribute('d'))")
    ]


def test_an_operator_finds_the_faulty_turbine_and_acknowledges_by_keyboard(tmp_path):
    with demo(history(tmp_path), "--learn-until", SPLIT) as (address, printed), chromium() as page:
        page.goto(address)
        cell = page.locator("table.farm").get_by_role("link", name=f"{NAME} generator: critical")
        expect(cell).to_be_visible(timeout=120_000)  # the page keeps itself current
        expect(page.locator("table.farm tbody th").first).to_have_text(NAME)
        cell.press("Enter")
        expect(page.locator(".lead")).to_contain_text("Generator bearing runs")
        assert len(plotted(page)) == 2
        assert min(plotted(page)) > 10

        page.get_by_label("Your name").fill("night shift")
        page.get_by_label("Note").fill(NOTE)
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator(".history li").last).to_contain_text(f"acknowledged by night shift: {NOTE}")
        heard = next(event for event in map(json.loads, printed) if event["event"] == "acknowledged")
        assert (heard["alarm"]["turbine"], heard["by"], heard["note"]) == (NAME, "night shift", NOTE)

        page.set_viewport_size({"width": 360, "height": 700})
        for link in (f"All signals of {NAME}", "Agent", "Alarms", "Farm"):
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            assert page.locator("img, main script").count() == 0
            with page.expect_navigation() as navigation:
                page.get_by_role("link", name=link, exact=True).click()
            assert navigation.value.ok
        assert page.errors == []
        assert all(url.startswith(address) for url in page.asked)


def test_the_report_is_one_file_with_plots_and_scores(tmp_path):
    log, report = tmp_path / "failures.csv", tmp_path / "report.html"
    quoted = NAME.replace('"', '""')
    log.write_text(f'time,turbine,component,note\n{format_time(day(34.9))},"{quoted}",generator,{NOTE}\n')
    only = "--detector", "fleet_reference"
    windwarden("backtest", history(tmp_path), "--learn-until", SPLIT, *only, "--failures", log, "--report", report)
    with chromium() as page:
        page.goto(report.as_uri())
        expect(page.locator(".lead").first).to_contain_text("1 of 1 logged failures")
        expect(page.get_by_role("region", name="Failures")).to_contain_text(NOTE)
        assert (page.locator(".timeline rect").count(), page.locator("img, script").count()) == (1, 0)
        assert min(plotted(page)) > 10
        assert (page.errors, page.asked) == ([], [report.as_uri()])
