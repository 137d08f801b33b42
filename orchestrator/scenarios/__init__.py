"""A scenario is a market and its tenants. These modules read one, or draw one at random.

Of the orchestrator, it may import only `progress`.
"""
