"""Finding runs in BIDS datasets, with their sidecars and the files paired to them."""
