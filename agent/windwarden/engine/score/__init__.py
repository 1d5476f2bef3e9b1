"""Second stage: runs the detectors and smooths their indicators."""
