"""The `indexsmith` command."""

import gc
import io
import os
import sys
from collections.abc import Callable, Collection
from typing import Annotated

import typer

from indexsmith.cli import (
    access,
    backtest,
    catalogue,
    committee,
    definitions,
    demo,
    distribution,
    explain,
    history,
    importing,
    integrity,
    live,
    operations,
    platform,
    proposals,
    rates,
    recalculate,
    recovery,
    replay,
)
from indexsmith.core.errors import InputError

# Little of what a command makes has cycles, and by default the search for them takes a tenth of its time.
GC_THRESHOLDS = 50_000, 20, 20

_EXAMPLES: dict[tuple[str, Callable[..., None]], str] = {
    ("demo", demo.demo): "demo --store demo-store",
    ("fetch", live.fetch): "fetch --out market-data",
    ("run", live.run): "run --data market-data --index CD20 --index SPBTC",
    ("backtest", backtest.backtest): "backtest --daily daily.csv --assets assets.csv --index CD20 --out results",
    ("rates", rates.rates): "rates trades.csv --exchange coinbase --method vwap-60m --at 2023-09-05T17:00:00Z",
    ("schedule", catalogue.schedule): "schedule CD20 --year 2025",
    ("indices", catalogue.indices): "indices --format csv",
    ("check", definitions.check): "check my-index.yaml",
    ("show", definitions.show): "show CD10C",
    ("schema", definitions.schema): "schema > definition.schema.json",
    ("import", importing.import_files): "import assets.csv daily.parquet trades.csv",
    ("serve", platform.serve): "serve ledger --store /var/lib/indexsmith",
    ("prepare", operations.prepare): "prepare --kafka kafka:9092 --store http://clickhouse:8123/indexsmith",
    ("doctor", operations.doctor): "doctor --store .local/store",
    ("status", operations.status): "status --kafka 127.0.0.1:9092",
    ("volumes", live.volumes): "volumes --store live-store --format csv",
    ("files", distribution.files): "files --store demo-store --index CD20 --date 2026-01-30 --out files",
    ("mail", distribution.mail): "mail --store store --index CD20 --to funds@example.com --state funds.json --every 30",
    ("history", history.history): "history CD20 --store demo-store --from 2026-01-01 --first-published",
    ("explain", explain.explain): "explain CD20 --at 2026-01-30 --asset sim-cedar --store demo-store",
    ("replay", replay.replay): "replay --store demo-store",
    (
        "recalculate",
        recalculate.recalculate,
    ): "recalculate --store store --strike bad.csv --cause exchange-data --out impact",
    ("propose", committee.propose): "propose --store store --key my.key --restatement impact --reason 'A bad print'",
    ("proposals", proposals.proposals): "proposals 3f9c1a7be204 --store store --out review",
    ("approve", committee.approve): "approve 3f9c1a7be204 --store store --key my.key",
    ("reject", committee.reject): "reject 3f9c1a7be204 --store store --key my.key --comment 'The print stands'",
    ("committee", proposals.committee): "committee --store store",
    ("keygen", integrity.keygen): "keygen seal.key",
    ("seal", integrity.seal): "seal --store demo-store --key seal.key",
    ("seals", integrity.seals): "seals --store demo-store > seals.jsonl",
    ("verify", integrity.verify): "verify --store demo-store --key seal.key.pub --seals seals.jsonl",
    ("bundle", integrity.bundle): "bundle --store demo-store --index CD20 --from 2026-01-30 --out evidence.zip",
    ("backup", recovery.backup): "backup --store store --out store.zip",
    ("restore", recovery.restore): "restore store.zip --store new-store",
    ("rebuild", recovery.rebuild): "rebuild --store new-store --kafka 127.0.0.1:9092",
    ("token", access.token): "token --key issuer.key --subject fund-a --role reader --hours 720",
    ("migrate", operations.migrate): "migrate --store https://admin@clickhouse.example:8443/indexsmith",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from indexsmith.core.version import VERSION

        print(VERSION)
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calculate digital-asset indices, record every input and value, and replay them exactly.

    Exit status: 0 done, 1 a check found a difference, 2 bad input or usage.
    """


def _app(wanted: Collection[str] | None = None) -> typer.Typer:
    """Reading every command's options would take a third of a start, so those not `wanted` are only listed."""
    built = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    built.callback(epilog="\b\nExample:\n  indexsmith demo")(_root)
    for (name, command), example in _EXAMPLES.items():
        if wanted is None or name in wanted:
            # \b keeps the example on one line.
            built.command(name, epilog=f"\b\nExample:\n  indexsmith {example}")(command)
        else:
            built.command(name, help=command.__doc__)(lambda: None)
    return built


app = _app()


def main() -> None:
    gc.set_threshold(*GC_THRESHOLDS)
    # Arrow's own keeps what is freed, where nothing else can use it.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end a finished run in a traceback.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _app(sys.argv[1:])(prog_name="indexsmith")
    except InputError as error:
        print("indexsmith: " + " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(2)
