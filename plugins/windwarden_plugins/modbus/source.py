"""The source as the agent sees it."""

from windwarden.sdk import Feed, Source
from windwarden_plugins.modbus.settings import ModbusSettings


class ModbusSource(Source):
    """Polls the units behind one Modbus TCP address."""

    name = "modbus"
    Settings = ModbusSettings
    settings: ModbusSettings

    @property
    def turbines(self) -> tuple[str, ...]:
        return tuple(self.settings.units)

    @property
    def label(self) -> str:
        return f"modbus {self.settings.host}:{self.settings.port}"

    @property
    def poll_seconds(self) -> float:
        return self.settings.poll

    async def run(self, feed: Feed) -> None:
        from windwarden_plugins.modbus.polling import Poller  # only the daemon should pay for pymodbus

        await Poller(self.settings, self.label, feed).run()
