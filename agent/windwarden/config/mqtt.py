"""The `mqtt` section of the config."""

from pydantic import Field

from windwarden.sdk.settings import Settings


class MqttSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(1883, ge=1, le=65535)
