"""The network, its equations and their parameters."""
