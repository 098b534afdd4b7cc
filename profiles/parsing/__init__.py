"""Reading what people type: text files, YAML, delimited tables, and quantities with units."""
