"""Measures: runs the detectors, and turns their indicators into hours and windows."""
