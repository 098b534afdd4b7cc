"""Work on recordings: identifying a cell, and running estimators at full speed."""
