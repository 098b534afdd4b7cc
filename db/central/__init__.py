"""The central database: a PostgreSQL copy of the logs of every PC."""
