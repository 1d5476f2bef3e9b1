"""The site's SQLite database."""

import sys

# sqlite_utils imports pandas wherever that is installed, which costs 70 MB and a second for nothing.
if "pandas" not in sys.modules:
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        import sqlite_utils  # noqa: F401
    finally:
        del sys.modules["pandas"]
