"""The driver that gives slices their bandwidth, as HTB classes on one interface's way out.

driver    Which rate each tenant gets.
htb       The classes, which are read from the kernel and mended.
filters   Which packets go to which class. No I/O.
netlink   The requests to the kernel.

Each imports only those below it, and the provisioner's `config` and `driver`.
"""
