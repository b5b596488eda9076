"""`keygen`, `seal`, `seals`, `verify`, `bundle` and `migrate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.operations import migrate as migrate
from indexsmith.cli.options import STORE_HELP
from indexsmith.cli.output import progress
from indexsmith.cli.replay import print_report
from indexsmith.core.errors import InputError

if TYPE_CHECKING:
    from indexsmith.audit.integrity.verify import Verification
    from indexsmith.ledger.seals import Seal


def keygen(path: Annotated[Path, typer.Argument(metavar="FILE", help="The public key goes to FILE.pub.")]) -> None:
    """Make an Ed25519 key, for a committee member or for seals.

    With INDEXSMITH_KEY_PASSPHRASE set, the private key is encrypted. Keys from `ssh-keygen -t ed25519` serve too.
    """
    from indexsmith.core.keys import write_key_pair
    from indexsmith.core.signatures import fingerprint, public_key_of

    print(fingerprint(public_key_of(write_key_pair(path))))


def seal(
    store: past.StoreOption,
    key: past.PrivateKeyOption,
    previous_key: Annotated[Path | None, typer.Option(metavar="F", help="The last key, to hand over to --key.")] = None,
) -> None:
    """Verify a store that no ledger is writing to, sign it, and print the seal."""
    from indexsmith.audit.integrity.verify import verify as check
    from indexsmith.audit.record import Record
    from indexsmith.core.keys import read_private_key
    from indexsmith.ledger.chain import read_heads
    from indexsmith.ledger.reader import Reader
    from indexsmith.ledger.sealer import Sealer, Sealing
    from indexsmith.ledger.store import open_store

    sealing = Sealing(read_private_key(key), read_private_key(previous_key) if previous_key else None)
    with open_store(store, create=False) as ledger:
        heads = read_heads(ledger)
        with progress("Verifying") as report_progress:
            exit_on_faults(check(ledger, progress=report_progress))
        sealer = Sealer(ledger, sealing, heads)
        sealer.seal(Record(Reader(ledger)).settings.run, heads)
    print(sealer.last.text if sealer.last else "")


def seals(store: past.StoreOption) -> None:
    """Export the seals, one to a line. Kept elsewhere, they show if the record is cut short or rewritten."""
    from indexsmith.ledger.seals import stored_seals

    with past.open_record(store) as record:
        found = stored_seals(record.store)
    if not found:
        raise InputError(f"{record.store.name}: has no seal; run `indexsmith seal`, or set INDEXSMITH_SEAL_KEY")
    print(*(text for _, text in found), sep="\n")


def verify(
    store: Annotated[str | None, typer.Option(metavar="S", help=STORE_HELP)] = None,
    bundle: Annotated[Path | None, typer.Option(metavar="F", help="Verify and replay a bundle instead.")] = None,
    key: Annotated[
        list[Path] | None, typer.Option(metavar="F", help="The public key that must have signed. May be repeated.")
    ] = None,
    exported: Annotated[
        Path | None, typer.Option("--seals", metavar="F", help="Seals that were kept elsewhere.")
    ] = None,
) -> None:
    """Check that recorded history is whole and unaltered.

    Exits with 1, and names the places, if it is not.
    """
    from indexsmith.audit.integrity.verify import verify as check
    from indexsmith.core.keys import read_public_key
    from indexsmith.ledger.seals import read_seals

    keys = [read_public_key(path) for path in key or ()]
    if bundle and not (store or exported):
        return _verify_bundle(bundle, keys)
    if bundle or not store:
        raise InputError("give either --store, or --bundle without --seals")
    kept = read_seals(exported) if exported else []
    with past.open_record(store) as record, progress("Verifying") as report_progress:
        report = check(record.store, keys, kept, report_progress)
    exit_on_faults(report)
    print(f"The record is whole: {report.rows['events']:,} events, in {report.rows.total():,} rows.")
    if not report.seals:
        print("It is not signed, so this rules out damage and edits, but not rewritten chains or a cut-off end.")
        return None
    _print_seals(report.seals, bool(keys))
    if report.unsealed:
        print(f"Events after the last seal, which no signature covers: {report.unsealed:,}.")
    print(
        f"It holds the exported seals, to seal {kept[-1].number}."
        if kept
        else "Only --seals can show that its end is not cut off."
    )
    return None


def bundle(
    store: past.StoreOption,
    index: Annotated[list[str], typer.Option(metavar="SYMBOL", help="May be repeated.")],
    out: Annotated[Path, typer.Option(metavar="F", help="The zip file to write.")],
    since: past.Since = None,
    until: past.Until = None,
) -> None:
    """Pack the inputs, definitions, decisions, values and seals of an index and a period into one file."""
    from indexsmith.audit.bundle.writing import write_bundle
    from indexsmith.core.files import check_writable_file

    period = past.period_of(since, until)
    check_writable_file(out)
    with past.open_record(store) as record, progress("Replaying") as report_progress:
        report = write_bundle(record.store, [record.symbol(each) for each in index], period, out, report_progress)
    print_report(report)
    print(f"Bundle: {out}")


def exit_on_faults(report: "Verification", subject: str = "The record") -> None:
    if report.fault_count:
        print(f"{subject} is not whole. Faults: {report.fault_count:,}", *report.first_faults, sep="\n  ")
        if more := report.fault_count - len(report.first_faults):
            print(f"  and {more:,} more")
        raise typer.Exit(1)


def _print_seals(found: Sequence["Seal"], are_keys_given: bool) -> None:
    signers = ", ".join(dict.fromkeys(each.signer for each in found))
    print(f"Seals: {len(found):,}, the last at {found[-1].sealed_at}, signed by {signers}.")
    if not are_keys_given:
        print("Anyone can make a key: give --key to check whose they are.")


def _verify_bundle(path: Path, keys: Sequence[bytes]) -> None:
    from indexsmith.audit.bundle.checking import BundleError, check_bundle

    if not keys:
        raise InputError("--bundle needs --key, the administrator's public key")
    try:
        with progress("Replaying") as report_progress:
            checked = check_bundle(path, keys, report_progress)
    except BundleError as error:
        print(f"{path} fails: {error}")
        raise typer.Exit(1) from None
    print(f"The seals cover all {checked.events:,} events in the bundle of {', '.join(checked.manifest.indices)}.")
    _print_seals(checked.seals, True)
    print_report(checked.report)
