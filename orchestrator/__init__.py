"""The experimenter: scenarios, live runs, baselines, studies and reports."""
