"""One side's state folder: one SQLite database, and a module for each kind of record in it."""

from ..protocol.link.storage import Storage
from .database import Database
from .ledger import Ledger
from .pool import Pool

__all__ = ["Database", "storage_of"]


def storage_of(db: Database) -> Storage:
    return Storage(Pool(db), Ledger(db))
