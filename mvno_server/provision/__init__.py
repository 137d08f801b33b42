"""The provisioner, which keeps the real world equal to the ledger's active slices.

loop          Four times a second: read the ledger, have the drivers mend, and write the report.
live_slices   The slices that are scheduled or active, kept up to date from the ledger.
drivers       All the drivers that the operator's file names, as one.
tc/           Bandwidth, on a Linux interface.
kubernetes/   Compute, as quotas.
command/      Anything else, through the operator's program.
report        The file that says how things stand. `watch` shows it.
slips         What looks wrong in the operator's file: names, and resources without a driver.
driver        What a driver is given, and must answer.
config        The operator's file.

A new driver is a folder here, a table in `config` and a few lines in `drivers`. No driver imports
another. This package only reads the ledger: it may import `admin`, `state` and `ledger`.
"""
