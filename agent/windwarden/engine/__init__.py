"""Screen, detect, decide: pure steps from rows and state to alarms and state."""
