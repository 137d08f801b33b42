"""What the pricing policies are compared with.

Those in `BASELINES` (in `simulation/algorithms.py`) take trials, a seed for each, and a time on
the monotonic clock at which to stop searching.

It may import `scenarios` and `progress`.
"""
