"""Users' tables, and saved fits."""
