"""`committee` and `proposals`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.options import Format, FormatOption
from indexsmith.cli.output import print_table, warn
from indexsmith.cli.recalculate import assess_impact, report_impact
from indexsmith.core.errors import InputError
from indexsmith.core.text import printable
from indexsmith.core.times import SECOND_NS, format_time

if TYPE_CHECKING:
    from indexsmith.audit.record import Decision, Record
    from indexsmith.v1.committee_pb2 import Motion

ProposalId = Annotated[str, typer.Argument(metavar="ID", help="As `propose` or `proposals` printed it.")]


def committee(store: past.StoreOption, style: FormatOption = Format.TABLE) -> None:
    """List the members who can propose and approve, with their keys."""
    from indexsmith.core.signatures import fingerprint

    members: dict[str, tuple[str, str]] = {}
    with past.open_record(store) as record:
        approved = [each for each in record.decisions().values() if each.is_approved]
    for decision in sorted(approved, key=lambda each: each.vote.sequence if each.vote else 0):
        members = {name: each for name, each in members.items() if name not in decision.motion.remove}
        members |= {each.name: (fingerprint(each.public_key), decision.id) for each in decision.motion.enrol}
    print_table(("name", "key", "enrolled_by"), [(name, *each) for name, each in sorted(members.items())], style)


def proposals(
    store: past.StoreOption,
    proposal: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this one in full.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a restatement's impact report here.")] = None,
    style: FormatOption = Format.TABLE,
) -> None:
    """List the committee's proposals and decisions, or review one.

    For a restatement that is open, it works out the impact afresh from what was signed.
    """
    if out and not proposal:
        raise InputError("--out goes with the id of a restatement")
    header = ("id", "kind", "status", "proposer", "proposed_at", "voter", "voted_at", "reason", "comment")
    with past.open_record(store) as record:
        chosen = [decision_named(record, proposal)] if proposal else list(record.decisions().values())
        if out and not chosen[0].motion.restatement.number:
            warn([f"Nothing is written to {out}, as only a restatement has an impact report."])
        print_table(header, [_row(record, each) for each in chosen], style)
        if proposal and style == Format.TABLE:
            print("", *map(printable, _contents(chosen[0].motion)), sep="\n")
            _print_impact(record, chosen[0], out)
        elif out and chosen[0].motion.restatement.number:
            assess_impact(record, chosen[0].motion, out, [])


def decision_named(record: "Record", given: str) -> "Decision":
    decision = record.decisions().get(given.lower())
    if decision is None:
        raise InputError(f"{record.store.name}: has no proposal {given!r}; `indexsmith proposals` lists them")
    return decision


def _row(record: "Record", decision: "Decision") -> tuple[str, ...]:
    from indexsmith.v1.committee_pb2 import Ballot, Vote

    motion, vote = decision.motion, decision.vote.vote if decision.vote else Vote()
    number, ballot = motion.restatement.number, Ballot.FromString(vote.ballot)
    kinds = {
        f"restatement {number}": number,
        "actions": motion.actions,
        "definitions": motion.definitions,
        "cancellation": motion.cancels,
    }
    statuses = {
        "open": not decision.vote,
        "rejected": not decision.is_approved,
        "cancelled": decision.is_cancelled,
        "under way": number and not record.last_event_of(number),
    }
    kind, status = (
        next((name for name, holds in each.items() if holds), rest)
        for each, rest in ((kinds, "members"), (statuses, "approved"))
    )
    proposed, voted = (
        format_time(each // SECOND_NS * SECOND_NS) if each else "" for each in (motion.time_ns, ballot.time_ns)
    )
    return (
        decision.id,
        kind,
        status,
        decision.proposal.proposal.proposer,
        proposed,
        vote.voter,
        voted,
        motion.reason,
        ballot.comment,
    )


def _contents(motion: "Motion") -> list[str]:
    from google.protobuf.text_format import MessageToString

    from indexsmith.audit.recalculation.tables import correction_rows
    from indexsmith.core.signatures import fingerprint

    restatement = motion.restatement
    terms = {
        "cause": restatement.cause,
        "discovered": format_time(restatement.discovered_ns) if restatement.number else "",
        "restate": ", ".join(restatement.restate),
        "keep": ", ".join(restatement.keep),
        "departure": restatement.departure,
        "remove": ", ".join(motion.remove),
        "cancel": motion.cancels,
    }
    return [
        *(f"{name}: {text}" for name, text in terms.items() if text),
        *(f"enrol: {each.name}, {fingerprint(each.public_key)}" for each in motion.enrol),
        *(f"action: {MessageToString(each, as_one_line=True)}" for each in motion.actions),
        *(f"definition: {each.definition}" for each in motion.definitions),
        *(f"{kind} {subject}: {text}" for kind, subject, text in correction_rows(restatement.corrections)),
    ]


def _print_impact(record: "Record", decision: "Decision", out: Path | None) -> None:
    from indexsmith.audit.recalculation import tables

    number = decision.motion.restatement.number
    if not number:
        return
    print()
    if out or decision.vote is None:
        report_impact(record, decision.motion, out, [], Format.TABLE)
        return
    last = record.last_event_of(number) if decision.resumption else None
    print_table(
        tables.SUMMARY, tables.summary_rows(last.restated.impacts if last else decision.motion.restatement.impacts)
    )
