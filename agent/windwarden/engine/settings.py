"""The sections of the config that steer learning and alarms."""

from pydantic import Field

from windwarden.sdk.settings import Duration, Settings
from windwarden.sdk.times import DAY


class LearningSettings(Settings):
    min_history: Duration = Field(60 * DAY, gt=0)
    """How much data a new site gathers before it first learns."""
    window: Duration = Field(365 * DAY, gt=0)
    """How far back learning looks."""
