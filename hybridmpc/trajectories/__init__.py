"""What a plan and a run have in common: signals over time, for tables and plots.

- `_trajectories`: the record, and its pandas table.
- `_dates`: the instants of a dated forecast, which the results inherit.
"""

from hybridmpc.trajectories._dates import Dates, time_index
from hybridmpc.trajectories._trajectories import Trajectories, find_entry, unused_name

__all__ = ["Dates", "Trajectories", "find_entry", "time_index", "unused_name"]
