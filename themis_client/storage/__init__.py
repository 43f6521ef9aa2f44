"""The database layer: one set of tables and statements, on SQLite or on PostgreSQL."""
