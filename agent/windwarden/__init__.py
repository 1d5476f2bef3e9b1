"""Condition monitoring on a wind farm's gateway."""

import os

# The matrices are small and a gateway's cores are few: more threads cost memory and gain nothing.
# This must precede the first import of numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
