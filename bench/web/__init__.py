"""The web monitor: a JSON API on the log, and a page that uses it."""
