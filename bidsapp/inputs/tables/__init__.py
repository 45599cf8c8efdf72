"""Users' tables and JSON files: confounds, events, participants, series and models."""
