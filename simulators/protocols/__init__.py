"""The instrument's end of each wire protocol."""
