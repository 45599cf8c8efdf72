"""Priors learned from the whole network: the share of its edges in each of several classes."""

import numpy as np

from bidsapp.core.arrays import Floats

_STEPS = 50


def exponentiate(log_evidence: Floats) -> Floats:
    """Turn log likelihoods of shape (edges, classes) into likelihoods, each edge's best being 1."""
    return np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))


def learn_shares(evidence: Floats, prior_counts: Floats) -> Floats:
    """Return the shares of the classes, given likelihoods of shape (edges, classes), by EM."""
    shares = prior_counts / prior_counts.sum()
    for _ in range(_STEPS):
        counts = prior_counts + shares * ((1.0 / (evidence @ shares)) @ evidence)
        shares = counts / counts.sum()
    return shares
