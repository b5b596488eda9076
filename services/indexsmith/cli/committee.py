"""`propose`, `approve` and `reject`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.options import Format, Kafka, names_all
from indexsmith.cli.output import print_table, progress
from indexsmith.cli.proposals import ProposalId, decision_named
from indexsmith.cli.recalculate import definitions_in, report_impact
from indexsmith.core.errors import InputError

if TYPE_CHECKING:
    from indexsmith.audit.record import Record
    from indexsmith.v1.committee_pb2 import Member, Motion
    from indexsmith.v1.restatement_pb2 import Restatement

Wait = Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for a running platform.")]
Comment = Annotated[str, typer.Option(metavar="TEXT", help="For the record.", show_default=False)]
Names = list[str] | None


def propose(
    store: past.StoreOption,
    key: past.PrivateKeyOption,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It stays on record.")],
    restatement: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder that `recalculate` wrote.")
    ] = None,
    restate: Annotated[
        Names, typer.Option(metavar="SYMBOL", help="Also restate what is left to the committee.")
    ] = None,
    keep: Annotated[Names, typer.Option(metavar="SYMBOL", help="Leave this index as it was published.")] = None,
    departure: Annotated[
        str, typer.Option(metavar="TEXT", help="Why --restate or --keep goes against a policy.", show_default=False)
    ] = "",
    actions: Annotated[Path | None, typer.Option(metavar="F", help="Changes between reconstitutions.")] = None,
    definitions: Annotated[Path | None, typer.Option(metavar="DIR", help="New rules, for what is to come.")] = None,
    enrol: Annotated[Names, typer.Option(metavar="NAME=F", help="A member and their public key.")] = None,
    remove: Annotated[Names, typer.Option(metavar="NAME", help="A member who leaves.")] = None,
    cancel: Annotated[
        str, typer.Option(metavar="ID", help="An approved restatement that cannot take effect.", show_default=False)
    ] = "",
    kafka: Kafka = None,
    wait: Wait = 120,
) -> None:
    """Sign a proposal, for another member of the committee to approve. Its id is the last line printed.

    The first proposal founds the committee: enrol two members or more, of whom you are one.
    """
    from indexsmith.audit.restatement.session import open_session
    from indexsmith.core.committee import signed_proposal
    from indexsmith.core.keys import read_private_key
    from indexsmith.runtime.settings import load_settings
    from indexsmith.v1.committee_pb2 import Motion
    from indexsmith.v1.submission_pb2 import Submission

    if (restate or keep or departure) and not restatement:
        raise InputError("--restate, --keep and --departure go with --restatement")
    if sum(map(bool, (restatement, actions, definitions, enrol or remove, cancel))) != 1:
        raise InputError("give one of --restatement, --actions, --definitions, --enrol or --remove, and --cancel")
    signer, settings = read_private_key(key), load_settings(kafka=kafka)
    motion = Motion(reason=reason, enrol=map(_member, enrol or []), remove=remove, cancels=cancel)
    with past.open_record(store) as record:
        motion.run = record.settings.run
        if restatement:
            motion.restatement.CopyFrom(_restatement(record, restatement, restate or [], keep or [], departure))
        if actions or definitions:
            _add_changes(record, motion, actions, definitions)
        motion.time_ns = time.time_ns()
        proposal = signed_proposal(motion, signer)
        with open_session(record, settings, wait) as session:
            session.put(Submission(proposal=proposal))
    print(proposal.id)


def approve(
    proposal: ProposalId,
    store: past.StoreOption,
    key: past.PrivateKeyOption,
    comment: Comment = "",
    kafka: Kafka = None,
    wait: Wait = 600,
) -> None:
    """Approve another member's proposal, which is then carried out."""
    _vote(proposal, store, key, comment, kafka, wait, approves=True)


def reject(
    proposal: ProposalId,
    store: past.StoreOption,
    key: past.PrivateKeyOption,
    comment: Comment = "",
    kafka: Kafka = None,
    wait: Wait = 120,
) -> None:
    """Turn a proposal down, or take back your own."""
    _vote(proposal, store, key, comment, kafka, wait, approves=False)


def _vote(given: str, store: str, key: Path, comment: str, kafka: str | None, wait_s: float, approves: bool) -> None:
    from indexsmith.audit.recalculation import tables
    from indexsmith.audit.recalculation.drafting import refuse_other_policies
    from indexsmith.audit.restatement.session import open_session
    from indexsmith.core.committee import signed_vote
    from indexsmith.core.keys import read_private_key
    from indexsmith.runtime.settings import load_settings
    from indexsmith.v1.submission_pb2 import Submission

    signer, settings = read_private_key(key), load_settings(kafka=kafka)
    with past.open_record(store) as record:
        decision = decision_named(record, given)
        number = decision.motion.restatement.number if approves else 0
        # An approval that was interrupted goes on from where it was.
        is_under_way = number and decision.is_approved and not (decision.is_cancelled or record.last_event_of(number))
        with open_session(record, settings, wait_s) as session:
            if number and decision.vote is None:
                refuse_other_policies(record, decision.motion.restatement)
            if not is_under_way:
                vote = signed_vote(decision.proposal.proposal, signer, approves, time.time_ns(), comment)
                session.put(Submission(vote=vote))
            print(f"Proposal {decision.id} is {'approved' if approves else 'rejected'}.", flush=True)
            if not number:
                return
            with progress("Restating"):
                restated = session.see_through(number).restated
    print_table(tables.SUMMARY, tables.summary_rows(restated.impacts))
    levels = sum(each.restated_levels for each in restated.impacts)
    print(f"Revision {number} is published: {levels:,} levels and {restated.revised_rates:,} rates.")


def _member(entry: str) -> "Member":
    from indexsmith.core.keys import read_public_key
    from indexsmith.v1.committee_pb2 import Member

    name, _, path = entry.partition("=")
    if not (name.strip() and path):
        raise InputError(f"--enrol {entry!r} is not of the form NAME=F")
    return Member(name=name.strip(), public_key=read_public_key(Path(path)))


def _restatement(record: "Record", folder: Path, restate: list[str], keep: list[str], departure: str) -> "Restatement":
    from indexsmith.audit.recalculation.drafting import refuse_other_policies
    from indexsmith.audit.recalculation.report import read_draft
    from indexsmith.audit.recalculation.rows import is_empty
    from indexsmith.audit.recalculation.verdicts import fault_in_choices

    draft = read_draft(folder)
    restatement = draft.restatement
    if draft.run != record.settings.run:
        raise InputError(f"{folder}: is a recalculation of another run than that in {record.store.name}")
    if restatement.number != len(record.restatements()) + 1:
        raise InputError(f"{folder}: another restatement has taken effect since this recalculation; recalculate")
    if not restatement.cause:
        raise InputError(f"{folder}: a restatement needs its cause; recalculate with --cause")
    refuse_other_policies(record, restatement)
    for chosen, given in ((restatement.restate, restate), (restatement.keep, keep)):
        chosen[:] = sorted(record.catalogue) if names_all(given) else sorted({record.symbol(each) for each in given})
    restatement.departure = departure.strip()
    differences, outcome, _ = report_impact(record, draft, None, [], Format.TABLE)
    if fault := fault_in_choices(restatement, outcome, named=not names_all(restate)):
        raise InputError(fault)
    if not (outcome.impacts or differences.rates or not is_empty(restatement.corrections)):
        raise InputError(f"{folder}: corrects nothing")
    restatement.impacts.extend(outcome.impacts)
    return restatement


def _add_changes(record: "Record", motion: "Motion", actions: Path | None, definitions: Path | None) -> None:
    from indexsmith.ingest.feed import start_submission
    from indexsmith.ingest.files.actions import read_actions
    from indexsmith.ingest.files.layouts import ACTIONS
    from indexsmith.ingest.files.table import read_table
    from indexsmith.methodology.catalogue import load_catalogue

    if record.is_finished:
        raise InputError(f"{record.store.name}: its run has ended, so only a restatement can change it")
    if actions:
        motion.actions.extend(read_actions([read_table(actions, [ACTIONS])], record.catalogue))
    given = definitions_in(definitions)
    starts = {each.index_defined.index: each.index_defined.start_date for each in record.definitions}
    for defined in start_submission("", load_catalogue() | record.catalogue | given, list(given)).definitions:
        if defined.index in given or defined.index not in starts:
            defined.start_date = starts.get(defined.index, "")
            motion.definitions.append(defined)
