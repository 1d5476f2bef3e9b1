"""The events that the broker has not yet acknowledged."""

from sqlite_utils import Database


class Outbox:
    def __init__(self, db: Database) -> None:
        self._db = db

    def count(self) -> int:
        return self._db.table("outbox").count

    def first_after(self, seq: int) -> tuple[int, str] | None:
        """The next event's number and payload."""
        query = "SELECT seq, payload FROM outbox JOIN events USING (seq) WHERE seq > ? ORDER BY seq LIMIT 1"
        row: tuple[int, str] | None = self._db.execute(query, [seq]).fetchone()
        return row

    def remove_through(self, seq: int) -> None:
        self._db.execute("DELETE FROM outbox WHERE seq <= ?", [seq])
