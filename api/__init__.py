"""The library: reconcile or distil two keys in memory. What `__all__` lists is kept stable.

Both keys are in one process, so this is for experiments, and it keeps no record of used bits.
"""

from ..protocol.errors import InputError, NoKey, WinnowError
from ..theory.laser_link import LaserPlan
from .calls import Distilled, Reconciled, distil, read_key, read_record, reconcile, simulate
from .laser import plan_counts, plan_laser, simulate_laser
from .record import Record

__all__ = [
    "Distilled",
    "InputError",
    "LaserPlan",
    "NoKey",
    "Reconciled",
    "Record",
    "WinnowError",
    "distil",
    "plan_counts",
    "plan_laser",
    "read_key",
    "read_record",
    "reconcile",
    "simulate",
    "simulate_laser",
]
