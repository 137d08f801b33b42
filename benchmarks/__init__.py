"""`make bench`: each figure beside its baseline, from one run. See docs/reference/benchmarks.md."""
