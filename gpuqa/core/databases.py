"""Telling when SQLite's trouble is with locks, which both stores need."""

import sqlite3

LOCAL_OUT = "its file system has no working locks; give a folder on a local disk"

_LOCK_ERRORS = {
    *(sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK, sqlite3.SQLITE_IOERR_UNLOCK),
    *(sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK, sqlite3.SQLITE_PROTOCOL),
}


def error_code(error: sqlite3.Error) -> int:
    """0 for an error that Python's module raised by itself."""
    return getattr(error, "sqlite_errorcode", 0)


def lacks_locks(error: sqlite3.Error) -> bool:
    """Some such file systems give `SQLITE_BUSY` instead, as if another process held the lock."""
    return error_code(error) in _LOCK_ERRORS
