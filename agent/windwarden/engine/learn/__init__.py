"""Learns models and sets their limits."""
