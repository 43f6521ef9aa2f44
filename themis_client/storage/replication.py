"""What a table in PostgreSQL needs for logical replication.

A publisher refuses to change a table that has neither a primary key nor a replica identity. And a
subscriber gets no sequence's value, so `rowid` counts on from the table's own last row.

The catalog says what is missing, and the version does not: a subscriber gets the row that holds
the version, but none of the changes to tables that came with it.
"""

# Of the schema that is given. Only a table's owner can change it, and only on a writable server.
UNPREPARED = """SELECT relname, is_keyless, is_counted FROM pg_class t, LATERAL (SELECT
        relreplident = 'd'
            AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = t.oid AND indisprimary),
        EXISTS (SELECT FROM pg_attribute
            WHERE attrelid = t.oid AND attname = 'rowid' AND attidentity != '')
    ) AS lacks (is_keyless, is_counted)
    WHERE relnamespace = to_regnamespace(?) AND relkind = 'r' AND (is_keyless OR is_counted)
    AND pg_has_role(relowner, 'USAGE') AND has_schema_privilege(relnamespace, 'CREATE')
    AND NOT current_setting('transaction_read_only')::bool"""


def preparation(space: str, name: str, is_keyless: bool, is_counted: bool) -> list[str]:
    """The statements for one row of UNPREPARED. Earlier releases can still use the table."""
    table, function = f'{space}."{name}"', f'{space}."next_rowid_of_{name}"()'
    statements = [f"ALTER TABLE {table} REPLICA IDENTITY FULL"] if is_keyless else []
    if is_counted:
        statements += [
            f"ALTER TABLE {table} ALTER rowid DROP IDENTITY",
            f"CREATE INDEX ON {table} (rowid)",
            f"CREATE OR REPLACE FUNCTION {function} RETURNS BIGINT LANGUAGE sql VOLATILE "
            f"AS 'SELECT coalesce(max(rowid), 0) + 1 FROM {table}'",
            f"ALTER TABLE {table} ALTER rowid SET DEFAULT {function}",
        ]
    return statements
