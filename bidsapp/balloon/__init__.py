"""Effective connectivity with the stochastic balloon model, by APIS-EM."""

from bidsapp.balloon.apis.published import PublishedSchedule, random_connections
from bidsapp.balloon.fit import fit_balloon
from bidsapp.balloon.model.network import BalloonModel, Connection, Input, Modulator
from bidsapp.balloon.results import BalloonFit

__all__ = [
    "BalloonFit",
    "BalloonModel",
    "Connection",
    "Input",
    "Modulator",
    "PublishedSchedule",
    "fit_balloon",
    "random_connections",
]
