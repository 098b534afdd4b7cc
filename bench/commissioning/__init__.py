"""Getting a new bench running: first files, the list of drivers, and checks of the wiring."""
