"""What else a deviation may be. Each answer is a pure function of the last weeks of the hourly record."""
