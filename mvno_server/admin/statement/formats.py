"""A statement as text, CSV or JSON. Money is written with all of its digits in each."""

import json
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import TextIO

from dpos.amounts import to_text
from dpos.files.output import stream_csv
from dpos.plumbing.times import for_people, timestamp
from mvno_server.admin.statement.records import Posting
from mvno_server.admin.statement.summary import Line, Statement, Summary

STATEMENT_FORMAT = 1
_TIME_WIDTH = len("2027-03-14 09:00:01 UTC+01:00")
_COLUMNS = (
    "account",
    "kind",
    "at",
    "amount",
    "on_balance",
    "balance",
    "slice_id",
    "note",
    "resource",
    "unit",
    "unit_hours",
    "starts_at",
    "expires_at",
    "demand",
    "reason",
    "format",
)


def write_text(statement: Statement, out: TextIO) -> None:
    """For people: a heading, then a table for each account."""
    start, end = statement.period
    since = "the market's opening" if start is None else for_people(start)
    until = "now" if end is None else for_people(end)
    print(f"Statement of market {statement.market_id}, from {since} until {until}.", file=out)
    print(f"Made at {for_people(statement.made_at)}.", file=out)
    is_empty = True
    for summary in statement.summaries():
        is_empty = False
        print(f"\n{summary.account}", file=out)
        for line in _text_lines(statement, summary):
            print(f"  {line}".rstrip(), file=out)
    if is_empty:
        print("No account has been credited, or has bought anything.", file=out)


def _text_lines(statement: Statement, summary: Summary) -> Iterator[str]:
    def row(time: str, what: str, amount: str, balance: str, note: str = "") -> str:
        return f"{time:<{_TIME_WIDTH}}  {what:<7}  {amount:>15}  {balance:>15}  {note}"

    yield row("time", "", "amount", "balance")
    yield row("", "opening", "", to_text(summary.opening))
    for posting, balance in statement.lines(summary):
        time = for_people(posting.at)
        amount = to_text(posting.amount)
        shown_balance = to_text(balance) if posting.on_balance else "-"
        yield row(time, posting.kind, amount, shown_balance, _describe(posting))
    yield row("", "closing", "", to_text(summary.closing))
    yield (
        f"Credited {to_text(summary.credited)}, paid {to_text(summary.paid)}, "
        f"refunded {to_text(summary.refunded)}."
    )
    if summary.owed:
        yield f"Owed {to_text(summary.owed)}, which was not taken from a prepaid balance."
    for resource, unit, unit_hours in summary.held:
        in_unit = f" ({unit})" if unit else ""
        yield f"Held {to_text(unit_hours)} unit-hours of {resource}{in_unit}."


def _describe(posting: Posting) -> str:
    if not posting.slice_id:
        return posting.note
    words = f"{posting.note} of slice {posting.slice_id}"
    if posting.reason:
        words += f": {posting.reason}"
    if posting.demand:
        words += f": {posting.demand}"
    if posting.starts_at and posting.expires_at:
        words += f", from {for_people(posting.starts_at)} until {for_people(posting.expires_at)}"
    return words


def write_csv(statement: Statement, out: TextIO) -> None:
    """One table for all accounts. The column `kind` says what a row is."""
    rows = (
        {"account": summary.account, "format": STATEMENT_FORMAT, **cells}
        for summary in statement.summaries()
        for cells in _csv_cells(statement, summary)
    )
    stream_csv(out, _COLUMNS, ([row.get(column) for column in _COLUMNS] for row in rows))


def _csv_cells(statement: Statement, summary: Summary) -> Iterator[Mapping[str, object]]:
    start, end = statement.period
    yield {"kind": "opening", "at": timestamp(start), "balance": summary.opening}
    yield from map(_line_data, statement.lines(summary))
    yield {"kind": "closing", "at": timestamp(end), "balance": summary.closing}
    for held in summary.held:
        yield {"kind": "held", **held._asdict()}


def write_json(statement: Statement, out: TextIO) -> None:
    """One object, which is written piece by piece."""
    heading = {
        "format": STATEMENT_FORMAT,
        "market_id": statement.market_id,
        "from": timestamp(statement.period.start),
        "until": timestamp(statement.period.end),
        "made_at": timestamp(statement.made_at),
    }
    out.write("{" + _members(heading) + ', "accounts": {')
    separator = ""
    for summary in statement.summaries():
        out.write(separator + json.dumps(summary.account) + ": ")
        out.writelines(_account_json(statement, summary))
        separator = ", "
    out.write("}}\n")


def _account_json(statement: Statement, summary: Summary) -> Iterator[str]:
    totals = {
        "opening": summary.opening,
        "credited": summary.credited,
        "paid": summary.paid,
        "refunded": summary.refunded,
        "owed": summary.owed,
        "closing": summary.closing,
    }
    yield "{" + _members(totals) + ', "held": '
    yield from _array(held._asdict() for held in summary.held)
    yield ', "lines": '
    yield from _array(map(_line_data, statement.lines(summary)))
    yield "}"


def _line_data(line: Line) -> Mapping[str, object]:
    posting, balance = line
    return {
        "kind": posting.kind,
        "at": timestamp(posting.at),
        "amount": posting.amount,
        "on_balance": posting.on_balance,
        "balance": balance,
        "slice_id": posting.slice_id,
        "note": posting.note,
        "starts_at": timestamp(posting.starts_at),
        "expires_at": timestamp(posting.expires_at),
        "demand": posting.demand,
        "reason": posting.reason,
    }


def _array(objects: Iterator[Mapping[str, object]]) -> Iterator[str]:
    yield "["
    separator = ""
    for data in objects:
        yield separator + "{" + _members(data) + "}"
        separator = ", "
    yield "]"


def _members(data: Mapping[str, object]) -> str:
    """What stands between an object's braces. `json` would round an amount to a float."""
    members = []
    for key, value in data.items():
        text = to_text(value) if isinstance(value, Decimal) else json.dumps(value)
        members.append(f'"{key}": {text}')
    return ", ".join(members)
