"""Judges: decides when alarms rise and clear, and what they say."""
