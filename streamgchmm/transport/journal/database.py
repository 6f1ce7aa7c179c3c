"""The journal's file: its format, and transactions that survive a crash or a full disk.

The tables below are released. A later release must open them whole, so any change to them needs a new
VERSION and a step in `_MIGRATIONS`.

It uses SQLite's rollback journal and not its write-ahead log. Reading then writes nothing, so it works on
a full disk, and no second file keeps pages that `forget` has erased.
"""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from streamgchmm.errors import StateError, StreamGCHMMError

FILE_NAME = "journal.sqlite"
VERSION = 1
_APPLICATION_ID = int.from_bytes(b"SGCH")
_BUSY_SECONDS = 30  # for which a write waits while a backup is being read, or the other way round

_VERSION_1 = """
-- Single values: `site` (a random id), `settings`, `position`, `forgotten`, `uploads` and `readings`.
CREATE TABLE kept (name TEXT PRIMARY KEY, value NOT NULL);

-- What was stored together: one form, request, upload or undo, or the clock's closing of a day.
CREATE TABLE entries (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    at REAL NOT NULL,       -- seconds since 1970
    way TEXT NOT NULL,      -- form, api, upload, undo or clock
    author TEXT NOT NULL,   -- empty if unknown
    key BLOB UNIQUE,        -- a hash of the request's Idempotency-Key
    request BLOB            -- a hash of that request's body
);

-- Every event in arrival order. `body` is the event as JSON, and the columns before it are copied from it.
CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    entry INTEGER NOT NULL REFERENCES entries,
    community TEXT NOT NULL,
    day TEXT NOT NULL,
    type TEXT NOT NULL,
    person TEXT,
    body TEXT NOT NULL,
    repeats INTEGER,        -- the event that this one states again, after a `retract` took back its whole day
    withdrawn_by INTEGER    -- the entry that took it back
);
CREATE INDEX events_by_entry ON events (entry);
CREATE INDEX events_by_day ON events (community, day);
CREATE INDEX events_by_person ON events (community, person);
CREATE INDEX enrolments ON events (community, day) WHERE type = 'person';
CREATE INDEX forgets ON events (number) WHERE type = 'forget';

-- Shifts from an uploaded rota, which wait here until their day, and then move to `events`.
CREATE TABLE planned (
    body TEXT PRIMARY KEY,
    community TEXT NOT NULL,
    day TEXT NOT NULL,
    person TEXT NOT NULL,
    author TEXT NOT NULL
);

CREATE TABLE communities (
    name TEXT PRIMARY KEY,
    first_day TEXT NOT NULL,
    newest_day TEXT NOT NULL,
    closed_day TEXT         -- of the latest `close` event
);

-- For display only.
CREATE TABLE names (
    community TEXT NOT NULL,
    person TEXT NOT NULL,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    PRIMARY KEY (community, person)
);

-- The engine's state and records after the events up to `position`.
CREATE TABLE checkpoint (key TEXT PRIMARY KEY, piece BLOB NOT NULL);
CREATE TABLE outputs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL,
    key BLOB NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX outputs_by_name ON outputs (name);

INSERT INTO kept VALUES ('site', randomblob(16));
"""
_MIGRATIONS = [_VERSION_1]  # each takes the version of its place in the list to the next


class StorageError(StreamGCHMMError):
    """The journal cannot be read or written just now. A write that raises this has changed nothing."""


def journal_in(path: Path) -> Path | None:
    """The journal's file, if the path is a site's folder, that file itself, or a backup of it."""
    file = path / FILE_NAME if path.is_dir() else path
    if not (file.is_file() and os.access(file, os.R_OK)):
        return None
    # Closing any descriptor of a file drops the process's locks on it, so let SQLite do the looking.
    try:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)) as connection:
            is_ours = connection.execute("PRAGMA application_id").fetchone() == (_APPLICATION_ID,)
    except sqlite3.Error:
        is_ours = False
    return file if is_ours or path.is_dir() else None


class Database:
    """Any thread may use it. With no path it is in memory. Raises StateError or StorageError."""

    def __init__(self, path: Path | None, *, owned: bool = True) -> None:
        """Only the process that owns the site creates or migrates its journal."""
        self.path = path
        self.trouble = ""  # why the last write failed, until one succeeds
        self._lock = threading.RLock()
        self._after_commit: list[Callable[[], None]] = []
        if path and owned:
            if not path.exists():
                path.touch(0o600)
            path.chmod(0o600)  # SQLite gives its rollback journal the same mode
        with self._explained():
            address = f"{path.resolve().as_uri()}?mode=rw" if path else ":memory:"
            self._connection = sqlite3.connect(
                address, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
            )
        try:
            for pragma in ("synchronous = EXTRA", "secure_delete = ON", "temp_store = MEMORY"):
                self.rows(f"PRAGMA {pragma}")
            self._check_version(owned)
        except BaseException:
            self.close()
            raise

    def rows(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._explained():
            return self._connection.execute(statement, values).fetchall()

    def one(self, statement: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        found = self.rows(statement, *values)
        return found[0][0] if found else None

    def insert(self, statement: str, *values: object) -> int:
        """Returns the new row's number."""
        with self._lock, self._explained():
            return self._connection.execute(statement, values).lastrowid or 0

    def each(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        with self._lock, self._explained():
            self._connection.executemany(statement, rows)

    def kept(self, name: str) -> Any:
        return self.one("SELECT value FROM kept WHERE name = ?", name)

    def keep(self, name: str, value: bytes | str | int) -> None:
        self.rows("REPLACE INTO kept VALUES (?, ?)", name, value)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """When the outermost block ends, all that it wrote is on the disk, or none of it is."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            changes = self._connection.total_changes
            try:
                self.rows("BEGIN IMMEDIATE")
                yield
                self.rows("COMMIT")
                self.trouble = self.trouble if changes == self._connection.total_changes else ""
            except StorageError as error:
                self.trouble = str(error)
                raise
            finally:
                if self._connection.in_transaction:
                    self.rows("ROLLBACK")
                committed, self._after_commit = self._after_commit, []
            for call in committed:
                call()

    def after_commit(self, call: Callable[[], None]) -> None:
        """Have it called if the transaction that is under way succeeds."""
        self._after_commit.append(call)

    def rewrite(self) -> None:
        """Write the whole file anew, so that no unused corner of a page keeps what was deleted."""
        self.rows("VACUUM")

    def copy_to(self, target: Path) -> None:
        """A copy as of one moment, which takes the target's place only when it is whole."""
        draft = target.with_name(f".{target.name}.draft")
        draft.unlink(missing_ok=True)
        draft.touch(0o600)
        try:
            with self._lock, self._explained(target), closing(sqlite3.connect(draft)) as copy:
                self._connection.backup(copy)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _check_version(self, owned: bool) -> None:
        version, application = self.one("PRAGMA user_version"), self.one("PRAGMA application_id")
        is_new = owned and not self.one("SELECT count(*) FROM sqlite_master")
        if application != _APPLICATION_ID and not is_new:
            raise StateError(f"{self.path} is not a site's journal; restore it from a backup")
        if version > VERSION:
            raise StateError(
                f"{self.path} has format version {version}, newer than this release's {VERSION}; "
                "upgrade streamgchmm"
            )
        if steps := "".join(_MIGRATIONS[version:]):
            if not owned:
                raise StateError(
                    f"{self.path} is from an earlier release; start `streamgchmm site` on it once"
                )
            marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};"
            with self._explained():
                self._connection.executescript(f"BEGIN IMMEDIATE; {steps} {marks} COMMIT;")

    @contextmanager
    def _explained(self, path: Path | None = None) -> Iterator[None]:
        path = path or self.path
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise StateError(f"{path} is damaged; restore it from a backup") from None
            if code.startswith("SQLITE_FULL"):
                raise StorageError(f"the disk that holds {path} is full; free some space") from None
            if code.startswith("SQLITE_BUSY"):
                raise StorageError(f"another program holds {path} open; close that program") from None
            if code.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
                raise StorageError(
                    f"cannot use {path} ({error}); check whether its disk is full, and its permissions"
                ) from None
            raise
