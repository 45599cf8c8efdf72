"""The participant level: planning a run's parts, resuming, and the steps that compute them."""
