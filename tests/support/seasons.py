"""Simulated seasons through the Python API, as a user would run them."""

from datetime import date

import msgspec
import numpy as np

from streamgchmm import Community
from streamgchmm.study.simulate import Gateway


def daily_events(simulation):
    """Each day's date and its events as dicts."""
    gateway = Gateway(simulation, "default")
    for day in simulation:
        yield date.fromordinal(day.observed.date), msgspec.to_builtins(list(gateway.events(day)))


def online(simulation, options=None):
    """The daemon's [day, person] risk, and its last `model` record."""
    community, risks = Community(options=options), []
    for day, events in daily_events(simulation):
        risk = {record.person: record.risk for record in community.step(day, events)}
        risks.append([risk[f"p{row}"] for row in range(simulation.scenario.people)])
    return np.array(risks), community.model
