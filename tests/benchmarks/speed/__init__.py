"""Speed, memory and disk, beside other programs."""
