"""The driver that runs the operator's program. docs/reference/provisioner.md has its contract.

driver     Which calls are due, and how the slices stand.
program    One call, with its time-out and its retries.
launcher   Starting a process, under the lock that keeps two provisioners apart.
guard      The small parent of each call, which kills it if the provisioner dies.

Each imports only those below it, and the provisioner's `config` and `driver`.
"""
