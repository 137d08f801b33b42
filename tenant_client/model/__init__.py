"""What a tenant is: its value, demand and template, and the flows and tariff behind them.

Flows, tariffs and the value never leave the tenant's process. This folder reads files, and uses no
network. It may import `dpos`, and nothing else of `tenant_client`.
"""
