"""Running history through the engine, and scoring the result."""
