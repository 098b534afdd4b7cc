"""Data files of other tools, in and out."""
