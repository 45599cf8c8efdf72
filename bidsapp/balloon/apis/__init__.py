"""The adaptive path integral smoother, and the EM around it."""
