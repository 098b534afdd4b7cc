"""What defines a run: its files, its options, and what its dry run foresaw."""
