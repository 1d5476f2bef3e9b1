"""A file into SQLite by pandas: no times parsed, no key and no checks."""

import sqlite3
import sys

import pandas as pd

with sqlite3.connect(sys.argv[2]) as database:
    pd.read_csv(sys.argv[1]).to_sql("rows", database, index=False)
