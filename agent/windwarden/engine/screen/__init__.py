"""First stage: finds broken sensors, and the rows of normal production."""
