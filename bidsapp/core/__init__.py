"""What every package may use: options, errors, limits, threads and small shared helpers."""
