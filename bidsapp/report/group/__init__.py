"""The sections of the group's page."""
