"""Markets in one process: simulating one, comparing algorithms on it, and what it comes to.

It may import `baselines`, `scenarios` and `progress`.
"""
