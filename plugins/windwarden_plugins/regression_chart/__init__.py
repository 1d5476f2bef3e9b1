from windwarden.sdk import Detector, hookimpl
from windwarden_plugins.regression_chart.detector import RegressionChart


@hookimpl
def windwarden_detectors() -> list[type[Detector]]:
    return [RegressionChart]
