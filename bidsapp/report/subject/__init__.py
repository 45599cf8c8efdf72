"""The sections of a subject's page."""
