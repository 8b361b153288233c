"""The tide in a record: its harmonics, its high waters, and the skew surges beside them."""
