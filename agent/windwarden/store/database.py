"""A site's SQLite database."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from windwarden.sdk.errors import Failure, InputError
from windwarden.store.alarms import AlarmStore
from windwarden.store.meta import Meta
from windwarden.store.outbox import Outbox
from windwarden.store.rows import RowStore
from windwarden.store.schema import migrations

FILE_NAME = "windwarden.db"
BUSY_SECONDS = 60


class Damaged(Failure):
    def __init__(self, path: Path | str, cause: object = "") -> None:
        advice = "'windwarden restore BACKUP' goes back to a backup; 'windwarden run' sets it aside and starts anew"
        super().__init__(f"{path} is damaged ({cause}). {advice}" if cause else path)


def is_busy(error: sqlite3.Error) -> bool:
    """Whether another process holds the database, as an import does."""
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def is_damage(error: BaseException) -> bool:
    name = getattr(error, "sqlite_errorname", "")
    not_text = isinstance(error, sqlite3.OperationalError) and str(error).startswith("Could not decode to UTF-8")
    return isinstance(error, Damaged) or not_text or name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


class Store:
    def __init__(self, db: Database) -> None:
        self.db = db
        self.meta = Meta(db)
        self.rows = RowStore(db)
        self.alarms = AlarmStore(db, self.meta)
        self.outbox = Outbox(db)

    @classmethod
    @contextmanager
    def open(cls, data_dir: Path, interval: int, *, create: bool = True, verify: bool = False) -> Iterator["Store"]:
        """With `create` off, a site that has no database reads as empty and nothing is written.

        `verify` reads all of it, to find damage now and not in the middle of the work.
        """
        path = data_dir / FILE_NAME
        if create and not path.exists():
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            # SQLite gives its -wal and -shm files the mode of this one.
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        try:
            target = path if path.exists() else ":memory:"
            with closing(sqlite3.connect(target, timeout=BUSY_SECONDS, isolation_level=None)) as connection:
                store = cls(Database(connection, execute_plugins=False))
                store._migrate(path)
                if verify and (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise Damaged(path, verdict.splitlines()[-1])
                if verify:
                    store.alarms.verify()
                store._hold_interval(path, interval)
                if create and store.meta.get("is_copy"):
                    with store.transaction():
                        store.alarms.start_new_stream()
                yield store
        except sqlite3.DatabaseError as error:
            raise (Damaged(path, error) if is_damage(error) else Failure(f"{path}: {error}")) from error

    @contextmanager
    def transaction(self, *, wait: bool = True) -> Iterator[None]:
        """All or nothing. With `wait` off, another writer causes sqlite3.OperationalError at once."""
        connection = self.db.conn
        if connection.in_transaction:
            with self.db.atomic():
                yield
            return
        connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000 if wait else 0}")
        try:
            connection.execute("BEGIN IMMEDIATE")
        finally:
            connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")
        try:
            yield
            connection.commit()
        except BaseException:
            connection.rollback()
            raise

    def _migrate(self, path: Path) -> None:
        # Against an empty database every migration that this version knows is pending.
        with closing(sqlite3.connect(":memory:")) as empty:
            known = {step.name for step in migrations.pending(Database(empty, execute_plugins=False))}
        applied = {step.name for step in migrations.applied(self.db)}
        if applied - known or self.db.execute("PRAGMA user_version").fetchone()[0] > len(known):
            raise Failure(f"{path} was written by a later version of windwarden; upgrade to open it")
        if not applied:  # so that the file can shrink when rows are pruned
            self.db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self.db.execute("VACUUM")
        self.db.execute("PRAGMA journal_mode = WAL")
        # A commit lost to a power cut would let a published `seq` be used again.
        self.db.execute("PRAGMA synchronous = FULL")
        self.db.execute(f"PRAGMA journal_size_limit = {8 * 2**20}")
        if known - applied:
            with self.transaction():
                migrations.apply(self.db)
                self.db.execute(f"PRAGMA user_version = {len(known)}")

    def _hold_interval(self, path: Path, interval: int) -> None:
        stored = self.meta.get("interval")
        if stored == interval:
            return
        if self.rows.span() is not None:
            raise InputError(
                f"{path} holds rows of {stored}s, but the config's interval is {interval}s; "
                "set it back, or use a new data_dir"
            )
        self.meta.set("interval", interval)
