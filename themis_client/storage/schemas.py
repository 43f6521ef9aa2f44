"""The tables of every kind of database, as the migrations that build them.

They are written for SQLite, and `postgres.py` translates the types. A released migration never
changes: a new format is a new entry.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass


class SqliteOnly(str):
    """A statement that moves rows of release 1, which PostgreSQL never held."""


@dataclass(frozen=True, eq=False)
class Schema:
    """The tables of one kind of database.

    `migrations[n]` holds the statements that turn version n into version n + 1.
    """

    kind: str
    migrations: Sequence[Sequence[str]]
    # PostgreSQL ends a transaction that is silent for so many seconds, since it holds others up.
    longest_pause: int = 15

    @property
    def application_id(self) -> int:
        """Tells the kind of a SQLite file."""
        return zlib.crc32(f"themis-{self.kind}".encode()) >> 1


_JOURNAL = "CREATE TABLE journal (id TEXT PRIMARY KEY, record BLOB NOT NULL)"
_JOURNAL_OWNERS = [
    "ALTER TABLE journal ADD COLUMN owner TEXT NOT NULL DEFAULT ''",
    "CREATE INDEX by_owner ON journal (owner)",
]
_LEADS = "CREATE TABLE leads (name TEXT PRIMARY KEY, term BLOB NOT NULL)"

JOURNAL = Schema("journal", [[_JOURNAL], _JOURNAL_OWNERS])

WALLET = Schema(
    "wallet",
    [
        [
            "CREATE TABLE kdf (salt BLOB NOT NULL, n INTEGER NOT NULL, r INTEGER NOT NULL)",
            "CREATE TABLE records (name TEXT PRIMARY KEY, ciphertext BLOB NOT NULL)",
        ],
        # The records have new fields too, which their readers fill in.
        [
            """CREATE TABLE wallets (
                owner TEXT PRIMARY KEY, salt BLOB NOT NULL,
                n INTEGER NOT NULL, r INTEGER NOT NULL)""",
            """CREATE TABLE wallet_records (
                owner TEXT, name TEXT, ciphertext BLOB NOT NULL, PRIMARY KEY (owner, name))""",
            SqliteOnly("INSERT INTO wallets SELECT '', salt, n, r FROM kdf"),
            SqliteOnly("INSERT INTO wallet_records SELECT '', name, ciphertext FROM records"),
            "DROP TABLE kdf",
            "DROP TABLE records",
            _JOURNAL,
            *_JOURNAL_OWNERS,
        ],
        # Completed payments have records, which an older release would ignore and pay again.
        [],
    ],
    # A wallet proves, and asks its node, inside a transaction.
    longest_pause=300,
)

OPERATOR = Schema(
    "operator",
    [
        [
            """CREATE TABLE messages (
            id INTEGER PRIMARY KEY, chain_id TEXT NOT NULL, address TEXT NOT NULL,
            kind TEXT NOT NULL, name BLOB NOT NULL, state TEXT NOT NULL,
            result BLOB NOT NULL, payload BLOB NOT NULL, UNIQUE (chain_id, address, kind, name))""",
            "CREATE INDEX by_state ON messages (state, chain_id, address, kind)",
            "CREATE TABLE listings (series BLOB PRIMARY KEY, listing BLOB NOT NULL)",
            "CREATE TABLE heads (name TEXT PRIMARY KEY, number INTEGER, hash BLOB)",
        ],
        [
            _JOURNAL,
            *_JOURNAL_OWNERS,
            _LEADS,
            "CREATE TABLE account (address TEXT NOT NULL)",
            """CREATE TABLE blocks (
                chain_id TEXT, hash BLOB, number INTEGER NOT NULL, checked INTEGER NOT NULL,
                noted_at INTEGER NOT NULL, PRIMARY KEY (chain_id, hash))""",
            "CREATE INDEX by_height ON blocks (chain_id, checked, number)",
            "CREATE TABLE rests_on (message INTEGER PRIMARY KEY, block BLOB NOT NULL)",
            "CREATE INDEX by_block ON rests_on (block)",
            SqliteOnly(
                """INSERT INTO blocks SELECT substr(name, 1, instr(name, ':') - 1), hash, number, 0,
                    strftime('%s', 'now') FROM heads"""
            ),
            # Version 1 did not say which block carried a message, so each rests on the newest.
            SqliteOnly(
                """INSERT INTO rests_on SELECT id, hash FROM messages
                    JOIN (SELECT chain_id, hash, max(number) FROM blocks GROUP BY chain_id)
                    USING (chain_id) WHERE state != 'waiting'"""
            ),
            "DROP TABLE heads",
            """CREATE TABLE releases (
                chain_id TEXT, address TEXT, block INTEGER NOT NULL,
                PRIMARY KEY (chain_id, address))""",
            "CREATE TABLE vault_gas (chain_id TEXT, at INTEGER, gas INTEGER)",
            "CREATE TABLE false_proofs (chain_id TEXT, address TEXT, kind TEXT, payout TEXT)",
            "CREATE INDEX by_payout ON false_proofs (chain_id, address, kind, payout)",
            "CREATE TABLE periods (series BLOB PRIMARY KEY, plan TEXT NOT NULL, judged INTEGER)",
            """CREATE TABLE defaults (
                account TEXT, name TEXT, reason TEXT, campaign TEXT, forgiven INTEGER NOT NULL,
                PRIMARY KEY (account, campaign))""",
            "CREATE TABLE folds (message INTEGER PRIMARY KEY, mark BLOB NOT NULL, tries INTEGER)",
        ],
    ],
)

ISSUER = Schema(
    "issuer",
    [
        [
            """CREATE TABLE tickets (
            person TEXT, chain_id TEXT, campaign TEXT, kind INTEGER, blinded BLOB NOT NULL,
            PRIMARY KEY (person, chain_id, campaign, kind))"""
        ],
        [_JOURNAL, *_JOURNAL_OWNERS, _LEADS],
    ],
)

ENROLMENT = Schema(
    "enrolment",
    [
        [
            "CREATE TABLE codes (code BLOB PRIMARY KEY) WITHOUT ROWID",
            """CREATE TABLE enrolments (
            code BLOB, kind INTEGER, holder BLOB NOT NULL, PRIMARY KEY (code, kind))""",
            "CREATE INDEX by_holder ON enrolments (holder, kind)",
        ]
    ],
)

POOL_MEMBER = Schema(
    "pool-member", [["CREATE TABLE decrypted (campaign BLOB PRIMARY KEY, sums BLOB NOT NULL)"]]
)

MANAGER = Schema(
    "manager",
    [
        [
            "CREATE TABLE manager (secret BLOB NOT NULL)",
            """CREATE TABLE claims (
            campaign TEXT, user TEXT, digest BLOB NOT NULL, payout TEXT NOT NULL,
            answer BLOB NOT NULL, paid INTEGER NOT NULL DEFAULT 0,
            PRIMARY KEY (campaign, user), UNIQUE (campaign, payout))""",
        ]
    ],
)

# Amounts are decimal text. `after_intent` is what is paid once the journal's `intent` is mined.
SPENDING = Schema(
    "spending",
    [
        [
            """CREATE TABLE spending (
            account TEXT, chain_id TEXT, campaign TEXT, period TEXT NOT NULL,
            claim_by INTEGER NOT NULL, ending TEXT NOT NULL, paid TEXT NOT NULL,
            intent TEXT NOT NULL, after_intent TEXT NOT NULL,
            PRIMARY KEY (account, chain_id, campaign))""",
            """CREATE TABLE counted_listings (
            account TEXT, number INTEGER, campaign TEXT NOT NULL, PRIMARY KEY (account, number))""",
            _JOURNAL,
            *_JOURNAL_OWNERS,
        ]
    ],
)

SCHEMAS = JOURNAL, WALLET, OPERATOR, ISSUER, ENROLMENT, POOL_MEMBER, MANAGER, SPENDING
