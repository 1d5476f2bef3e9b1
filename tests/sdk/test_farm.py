from dataclasses import replace

import numpy as np

from windwarden.sdk.heat import Columns
from windwarden.sdk.sample import sample_farm


def learning():
    farm = sample_farm(3, 1)
    return replace(farm, withheld={"gearbox": np.zeros(farm.shape, bool)}).for_learning()


def test_a_trial_hides_its_rows_and_shares_what_was_worked_out():
    farm = learning()
    trial = farm.for_learning(np.arange(farm.shape[1]) < 100)
    assert (farm.trial, trial.trial) == (False, True)
    assert farm.learnable("gearbox_oil_temp")[:, :100].any()
    assert not trial.learnable("gearbox_oil_temp")[:, :100].any()
    assert Columns(trial, {})["power@1h"] is Columns(farm, {})["power@1h"]


def test_a_cut_or_changed_farm_remembers_nothing():
    farm = learning()
    farm.once("key", lambda: 1)
    for other in (farm.cut(0, 10), replace(farm, signals={})):
        assert [other.once("key", lambda: 2), other.once("key", lambda: 3)] == [2, 3]
