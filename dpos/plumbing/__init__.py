"""Sockets, certificates, clocks and command lines, for all three commands.

It may import `dpos.errors`, `dpos.files` and `dpos.v1`. The mechanism (amounts, admission and
pricing) imports none of it.
"""
