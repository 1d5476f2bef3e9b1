"""EnergyFaultDetector with its quick-start settings on EDP: a model for each turbine."""

import sys

import pandas as pd
from energy_fault_detector import FaultDetector
from energy_fault_detector.config import generate_quickstart_config

rows = pd.read_csv(sys.argv[1], parse_dates=["Timestamp"], index_col="Timestamp")
for name, turbine in rows.groupby("Turbine_ID"):
    signals = turbine.drop(columns="Turbine_ID").sort_index()
    signals = signals[~signals.index.duplicated()]
    earlier = signals.index < sys.argv[2]
    detector = FaultDetector(config=generate_quickstart_config(), model_directory=name)
    detector.fit(sensor_data=signals[earlier], save_models=False)  # saving fails with Keras 3.16
    assert len(detector.predict(sensor_data=signals[~earlier]).predicted_anomalies) == (~earlier).sum()
