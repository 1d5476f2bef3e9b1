"""The daemon: polling, scoring, publishing."""
