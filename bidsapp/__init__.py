"""boldyn: activity and time-varying connectivity from BIDS fMRI datasets.

The Python API is what `bidsapp.connectivity`, `bidsapp.activity`, `bidsapp.balloon` and
`bidsapp.signals` export; docs/reference/api.md lists the little else that is public.
"""

__version__ = "0.2.0"
