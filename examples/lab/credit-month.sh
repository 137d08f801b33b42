#!/bin/sh
# Gives each group in allowances.txt its credit for this month, in the ledger that DPOS_LEDGER names.
# Each line has an account's name, which may contain spaces, and then an amount.
# The reference holds the group and the month, so running this again in that month adds nothing.
set -eu
month=$(date -u +%Y-%m)
file="$(dirname "$0")/allowances.txt"
# Editors on Windows may add a byte order mark and carriage returns.
mark=$(printf '\357\273\277')
lines=$(tr -d '\r' < "$file")

status=0
while read -r line; do
    [ -n "$line" ] || continue
    amount=${line##*[[:blank:]]}
    account=$(printf '%s\n' "${line%"$amount"}" | sed 's/[[:blank:]]*$//')
    if ! dpos-mvno credit --reference "$account $month" -- "$account" "$amount"; then
        printf '%s: this line failed: %s\n' "$file" "$line" >&2
        status=1
    fi
done <<LINES
${lines#"$mark"}
LINES
exit "$status"
