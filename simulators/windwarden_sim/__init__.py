"""Simulated farms and devices, for the demo, for tests and for commissioning."""
