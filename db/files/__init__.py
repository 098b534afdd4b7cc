"""Reading and writing the data files of other tools."""
