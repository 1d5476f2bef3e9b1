"""The kit must catch each broken promise."""

import numpy as np
import pytest

from windwarden.sdk import ResidualDetector
from windwarden.sdk.testing import check_detector


class Sound(ResidualDetector):
    name, target, inputs = "sound", "converter_temp", ("power@1h", "ambient_temp")

    def fit(self, rows):
        return {"line": np.polyfit(rows["power@1h"], rows[self.target] - rows["ambient_temp"], 1)}

    def expect(self, model, rows):
        return rows["ambient_temp"] + np.polyval(model["line"], rows["power@1h"])


class Unseeded(Sound):
    def fit(self, rows):
        return {"line": super().fit(rows)["line"] * np.random.default_rng().uniform(0.5, 1.5, 2)}


class HoldsAnObject(Sound):
    def fit(self, rows):
        return {"line": np.poly1d(super().fit(rows)["line"])}


class LooksAhead(Sound):
    def expect(self, model, rows):
        return super().expect(model, rows) + 0.1 * rows["ambient_temp"].mean()


class Forgets(Sound):
    def expect(self, model, rows):
        return super().expect(model, rows) + np.diff(rows["ambient_temp"], prepend=0)


class Blind(Sound):
    def expect(self, model, rows):
        return rows[self.target]


def test_a_sound_detector_of_a_sites_own_signal_passes():
    check_detector(Sound)


@pytest.mark.parametrize(
    ("detector", "promise"),
    [
        (Unseeded, "repeatable"),
        (HoldsAnObject, "survive saving"),
        (LooksAhead, "no later row"),
        (Forgets, "batches must not matter"),
        (Blind, "planted fault"),
    ],
)
def test_a_broken_promise_is_named(detector, promise):
    with pytest.raises(AssertionError, match=promise):
        check_detector(detector)
