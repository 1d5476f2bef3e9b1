import pytest

from windwarden.config.site import load_site
from windwarden.sdk.errors import InputError

SITE = """\
site: hügel
data_dir: ./data
interval: 10m
turbines:
  01: {type: MM82, rated_power: 2050}
  NO: {type: MM82}
sources:
  - type: modbus
    host: 127.0.0.1
    poll: 10ms
    units: {01: 1, NO: 2}
    registers:
      power: {address: 2, type: float32}
detectors:
  power_curve: {rule: calibrated}
mqtt:
  port: 1883
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
    return load_site(tmp_path / "site.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(tmp_path, encoding):
    site = load(tmp_path, SITE.replace("\n", "\r\n"), encoding)
    assert (site.config.site, site.config.data_dir) == ("hügel", tmp_path / "data")
    assert tuple(site.config.turbines) == site.sources[0].turbines == ("01", "NO")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("data_dir", "datadir", 2, "did you mean 'data_dir'"),
        ("10m\n", "600\n", 3, "not a duration"),
        ("10m\n", "7m\n", 3, "divides a day"),
        ("rated_power: 2050", "rated_powr: 2050", 5, "did you mean 'rated_power'"),
        ("2050", "-1", 5, "greater than 0"),
        ("  NO: {type: MM82}", "  01: {type: MM82}", 6, "already set on line 5"),
        ("type: modbus", "type: modbos", 8, "did you mean 'modbus'"),
        ("NO: 2", "N0: 2", 11, "not listed under 'turbines'"),
        ("address: 2", "adress: 2", 13, "did you mean 'address'"),
        ("      power:", "      powr:", 13, "did you mean 'power'"),
        ("power_curve:", "powercurve:", 15, "did you mean 'power_curve'"),
        ("calibrated", "strict", 15, "'calibrated' or 'paper'"),
        ("  port: 1883", "\tport: 1883", 17, "not valid YAML"),
        ("1883", "${WINDWARDEN_NO_SUCH_PORT}", 17, "WINDWARDEN_NO_SUCH_PORT is not set"),
    ],
)
def test_a_mistake_names_its_line_and_cause(tmp_path, old, new, line, cause):
    with pytest.raises(InputError) as caught:
        load(tmp_path, SITE.replace(old, new))
    first = str(caught.value).splitlines()[0]
    assert first.startswith(f"{tmp_path / 'site.yaml'}:{line}: ")
    assert cause in first


def test_values_come_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PORT", "8883")
    assert load(tmp_path, SITE.replace("1883", "${BROKER_PORT}")).config.mqtt.port == 8883


def test_a_declared_signal_may_be_polled(tmp_path):
    text = (
        SITE.replace("      power:", "      converter_temp:")
        + "signals:\n  converter_temp: {unit: C, component: converter}"
    )
    assert load(tmp_path, text).config.catalogue["converter_temp"].is_temperature


def test_an_alias_that_holds_itself_is_refused(tmp_path):
    with pytest.raises(InputError, match="nests too deeply"):
        load(tmp_path, "sources: &a [*a]")
