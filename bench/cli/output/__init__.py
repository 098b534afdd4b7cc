"""What the commands print: text, tables, progress and live views."""
