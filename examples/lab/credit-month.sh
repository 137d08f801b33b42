#!/bin/sh
# Gives each group in allowances.txt its credit for this month, in the ledger that DPOS_LEDGER names.
# The reference holds the group and the month, so running this again in that month adds nothing.
set -eu
month=$(date -u +%Y-%m)
while read -r account amount; do
    dpos-mvno credit "$account" "$amount" --reference "$account $month"
done < "$(dirname "$0")/allowances.txt"
