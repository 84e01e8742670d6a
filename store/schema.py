"""The tables of a state folder. Any change needs a new version, and a tested migration to it."""

APPLICATION_ID = 0x57514B44
VERSION = 2

# SQLite can leave stale copies of a row's first page behind when it rebalances its tree, even with
# secure_delete. So that page holds filler, and secrets lie only on overflow pages, which are wiped.
FILLER = "zeroblob(4096)"

_CHUNKS = """(
    id INTEGER PRIMARY KEY, size INTEGER NOT NULL, crc INTEGER NOT NULL,
    filler BLOB NOT NULL, data BLOB NOT NULL
)"""
_COURIERS = """(
    name BLOB NOT NULL UNIQUE, position INTEGER, filler BLOB NOT NULL, data BLOB,
    marks BLOB NOT NULL
)"""
_SINCE_2 = [
    """CREATE TABLE history (
        number INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, block TEXT NOT NULL
    )""",
    "CREATE TABLE issued (digest INTEGER PRIMARY KEY)",
    """CREATE TABLE beginnings (
        id INTEGER PRIMARY KEY, head INTEGER NOT NULL UNIQUE, file_head INTEGER NOT NULL,
        bits BLOB NOT NULL
    )""",
]

# The statements that lead from each format to the next. `digest_number` is the one of fingerprints.
MIGRATIONS = {
    1: [
        *_SINCE_2,
        "INSERT OR IGNORE INTO issued SELECT digest_number(marks) FROM couriers",
        # Pads had no filler. Dropping a table wipes its pages, and the spent pads left on them.
        f"CREATE TABLE new_chunks {_CHUNKS}",
        f"INSERT INTO new_chunks SELECT id, size, crc, {FILLER}, data FROM chunks",
        "DROP TABLE chunks",
        "ALTER TABLE new_chunks RENAME TO chunks",
        f"CREATE TABLE new_couriers {_COURIERS}",
        f"""INSERT INTO new_couriers
        SELECT name, position, {FILLER}, data, marks FROM couriers ORDER BY rowid""",
        "DROP TABLE couriers",
        "ALTER TABLE new_couriers RENAME TO couriers",
    ]
}

TABLES = f"""
CREATE TABLE meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- Pads and key. A chunk's id is its stock times 2^56 plus its position.
CREATE TABLE shelves (
    shelf INTEGER PRIMARY KEY,
    settled INTEGER NOT NULL DEFAULT 0, free INTEGER NOT NULL DEFAULT 0,
    held INTEGER NOT NULL DEFAULT 0, given INTEGER NOT NULL DEFAULT 0,
    peer_given INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE chunks {_CHUNKS};
CREATE TABLE pending (
    serial INTEGER PRIMARY KEY, deposit BLOB NOT NULL, secret_bits INTEGER NOT NULL
);
CREATE TABLE couriers {_COURIERS};

-- Input that was used. A mark whose trial is gone is spent for good.
CREATE TABLE marks (
    fingerprint INTEGER, start INTEGER, trial INTEGER, size INTEGER NOT NULL,
    PRIMARY KEY (fingerprint, start, trial)
) WITHOUT ROWID;
CREATE TABLE trials (
    id INTEGER PRIMARY KEY AUTOINCREMENT, identity BLOB NOT NULL, seed BLOB NOT NULL,
    sample_bits INTEGER NOT NULL, attempts INTEGER NOT NULL
);
CREATE TABLE files (
    name BLOB PRIMARY KEY, size INTEGER NOT NULL, modified INTEGER NOT NULL
) WITHOUT ROWID;
{";".join(_SINCE_2)};

-- The last few blocks, for `winnow status`.
CREATE TABLE recent (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, error_rate REAL, secret_bits INTEGER NOT NULL
);
"""
