"""What the program needs of its computer: clocks, signals, sleep and child processes."""
