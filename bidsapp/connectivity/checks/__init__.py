"""What a trajectory is compared with, after Ambrosi et al. (2021, sections 2.3 and 3.2).

- `baselines`: does its mean agree with simpler measures, such as one regression for the whole run
  or a sliding window?
- `shuffle`: is an edge's mean further from zero than when the order of the volumes is destroyed?
- `grouping`: which edges are alike, in the plane of their mean and a baseline?

They judge the level of an edge. None of them tests whether it changes.
"""
