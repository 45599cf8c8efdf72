"""The group level: runs combined within subject, then summaries and tests across subjects."""

from bidsapp.group.level import GroupOutcome, run_group

__all__ = ["GroupOutcome", "run_group"]
