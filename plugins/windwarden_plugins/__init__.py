"""The built-in detectors and sources. Each imports only `windwarden.sdk`."""
