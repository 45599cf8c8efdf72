"""BIDS datasets into typed runs, and a run's files into arrays.

`bids` works from file names and says which files make up a run. `tables`, `images` and `atlases`
open those files. Every fault of a user's file is found here and raised as a `BoldynError` that
names the file, the cause and the remedy, so that the methods can take their arrays on trust.
What is doubtful but usable comes back as a warning beside the value. Nothing here writes.
"""
