"""Users' tables and JSON files: confounds, events, participants, series and models.

Bytes become text (`decoding`), text becomes cells (`delimited`), and cells become a `Table` whose
errors name the line and column (`reader`). The other modules each give one kind of table its
meaning. pandas is not used here, as it guesses in silence where these files are ambiguous.
"""
