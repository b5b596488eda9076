"""The committee's commands on the store of a finished run, which they bring back to life."""

import json
from datetime import date

import pytest

from indexsmith.audit.recalculation.report import DRAFT, read_draft
from indexsmith.audit.recalculation.tables import correction_rows
from indexsmith.audit.restatement.restater import Restater
from indexsmith.ledger.sharing import sharing
from indexsmith.ledger.store import open_store
from indexsmith.v1.market_pb2 import VenueVolumes
from indexsmith.v1.restatement_pb2 import Corrections
from tests.corrections import catalogue, day_rows, frequent_checkpoints, market, price_of, record_run, running, values
from tests.support import payloads, run, submissions

AMONG_THE_DAYS = -50
HEADER = "date,asset,price,supply,volume_usd\n"
SUPPLY = HEADER + f"2024-02-28,C,{price_of('C', date(2024, 2, 28))!r},200,1000\n"


class Desk:
    def __init__(self, cli, write, folder):
        self._cli, self._write, self.folder = cli, write, folder

    def __call__(self, *arguments, by=None):
        return self._cli(*arguments, "--store", self.folder / "store", *(["--key", self.folder / by] if by else []))

    def propose(self, *options, by="ann"):
        outcome = self("propose", "--reason", "why", *options, by=by)
        assert outcome.status == 0, outcome.err
        return outcome.out.splitlines()[-1]

    def draft(self, option, content, cause="administrator-error", discovered="2024-03-01"):
        given = option, self._write("fix.csv", content), "--cause", cause, "--discovered", discovered
        out = self.folder / f"impact{option}"
        assert self("recalculate", *given, "--out", out).status == 0
        return "--restatement", out

    def statuses(self):
        return [
            (row["kind"], row["status"], row["proposer"], row["voter"])
            for row in self("proposals", "--format", "csv").rows
        ]

    def closes(self):
        return [float(row["level"]).hex() for row in self("history", "TOP", "--format", "csv").rows]


def closes_of(**changes):
    return [value[0] for key, value in values(run(catalogue(), market(**changes))).items() if key[0] == "TOPSETT"]


@pytest.fixture
def desk(cli, write, tmp_path):
    with frequent_checkpoints(), open_store(str(tmp_path / "store")) as store:
        record_run(store, indices=catalogue("coindesk"), shard_count=2)
    desk = Desk(cli, write, tmp_path)
    for name in ("ann", "bo", "cy"):
        cli("keygen", tmp_path / name)
    founding = desk.propose(*(f"--enrol={name}={tmp_path / name}.pub" for name in ("ann", "bo")))
    assert desk("approve", founding, by="bo").status == 0
    return desk


def test_two_restatements_of_a_finished_run_equal_a_fresh_one(desk):
    assert desk("seal", by="cy").status == 0
    first = desk.propose(*desk.draft("--daily", SUPPLY))
    assert "daily row C on 2024-02-28" in desk("proposals", first).out
    assert desk("proposals", first, "--out", desk.folder / "review", "--format", "csv").rows[0]["id"] == first
    assert (desk.folder / "review/impact.csv").read_text() == (desk.folder / "impact--daily/impact.csv").read_text()
    for name, cause in (("ann", "another member must approve it"), ("cy", "not that of a committee member")):
        outcome = desk("approve", first, by=name)
        assert (outcome.status, cause in outcome.err) == (2, True)
    assert desk.closes() == closes_of()

    assert "Revision 1 is published" in desk("approve", first, by="bo").out
    days = [day_rows(date(2024, 2, 28), supplies={"C": 200})]
    assert desk.closes() == closes_of(days=days) != closes_of()
    assert "is decided" in desk("approve", first, by="bo").err
    assert (
        "recalculate"
        in desk("propose", "--reason", "again", "--restatement", desk.folder / "impact--daily", by="bo").err
    )

    second = desk.draft("--strike", "exchange,base,quote,trade_id,reason\ny,A,USD,100,\n", discovered="2024-03-29")
    assert desk("approve", desk.propose(*second, by="bo"), by="ann").status == 0
    assert desk.closes() == closes_of(days=days, struck=["100"])
    assert desk.statuses()[1:] == [
        ("restatement 1", "approved", "ann", "bo"),
        ("restatement 2", "approved", "bo", "ann"),
    ]
    assert "Restatements worked out again: 1, 2" in desk("replay").out
    assert "no signature covers" in desk("verify").out
    assert desk("seal", by="cy").status == 0


def test_going_against_a_policy_needs_a_stated_departure(desk):
    timely, barred = (
        desk.draft("--daily", SUPPLY),
        desk.draft("--strike", "exchange,base,quote,trade_id,reason\ny,A,USD,100,\n", "exchange-data"),
    )
    for options, cause in [
        ((*timely, "--keep", "TOP"), "TOP is restated under its policy; say why it should not be"),
        ((*barred, "--restate", "TOP"), "TOP is not restated under its policy; say why it should be"),
        ((*timely, "--restate", "TOP", "--keep", "TOP"), "both restated and kept"),
        (("--restatement", desk.folder), "`recalculate --out` writes it"),
        (("--definitions", desk.folder), "its run has ended"),
        ((), "give one of"),
    ]:
        outcome = desk("propose", "--reason", "why", *options, by="ann")
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    proposal = desk.propose(*barred, "--restate", "TOP", "--departure", "A fund settled on it.\x1b[2J")
    assert "departure: A fund settled on it.\\x1b[2J" in desk("proposals", proposal).out
    assert desk("reject", proposal, "--comment", "No.", by="bo").status == 0
    assert (desk.statuses()[1:], desk.closes()) == ([("restatement 1", "rejected", "ann", "bo")], closes_of())


@pytest.mark.parametrize("step", ["_hand_over", "_send"])
def test_an_interrupted_approval_completes_when_it_is_run_again(desk, monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    proposal = desk.propose(*desk.draft("--daily", SUPPLY))
    with monkeypatch.context() as patch:
        patch.setattr(Restater, step, interrupt)
        assert desk("approve", proposal, by="bo").status != 0
    assert desk.statuses()[-1][1] == "under way"
    assert desk("approve", proposal, by="bo").status == 0
    assert desk.closes() == closes_of(days=[day_rows(date(2024, 2, 28), supplies={"C": 200})])
    assert desk("replay").status == 0


def test_members_come_and_go_by_two_signatures(desk):
    assert desk("approve", desk.propose(f"--enrol=cy={desk.folder}/cy.pub", "--remove", "ann"), by="bo").status == 0
    assert [row["name"] for row in desk("committee", "--format", "csv").rows] == ["bo", "cy"]
    assert (
        "not that of a committee member"
        in desk("propose", "--reason", "why", f"--enrol=ann={desk.folder}/ann.pub", by="ann").err
    )


def test_a_proposal_that_brings_its_own_policy_is_not_approved(desk, monkeypatch):
    options = desk.draft("--daily", SUPPLY, "exchange-data")
    draft = read_draft(options[1])
    draft.restatement.policies[0].policy = '{"otherwise": "restate"}'
    (options[1] / DRAFT).write_bytes(draft.SerializeToString())
    assert "present policy of TOP" in desk("propose", "--reason", "why", *options, by="ann").err
    with monkeypatch.context() as patch:
        patch.setattr("indexsmith.audit.recalculation.drafting.refuse_other_policies", lambda *_: None)
        proposal = desk.propose(*options)
    assert "present policy of TOP" in desk("approve", proposal, by="bo").err


def test_a_running_platform_takes_actions_and_definitions_through_its_ledger(cli, write, store, tmp_path):
    desk, feed = Desk(cli, write, tmp_path), submissions(catalogue(), market())
    for name in ("ann", "bo"):
        cli("keygen", tmp_path / name)
    rules = catalogue()["KID"].model_dump(mode="json", exclude_none=True)
    rules["versions"].append({"effective_from": "2024-03-29", "weighting": {"method": "market-cap"}})
    with running(store) as platform, sharing(store, platform.submit):
        platform.submit(feed[:AMONG_THE_DAYS])
        for options in (
            [f"--enrol={name}={tmp_path / name}.pub" for name in ("ann", "bo")],
            ["--actions", write("actions.csv", "date,action,index\n2024-03-25,suspend,TWO\n")],
            ["--definitions", write("rules/kid.yaml", json.dumps(rules)).parent],
        ):
            assert desk("approve", desk.propose(*options), by="bo").status == 0
        late = write("actions.csv", "date,action,asset,ratio\n2024-02-01,redenominate,A,2\n")
        assert desk("propose", "--reason", "why", "--actions", late, by="ann").status == 2
        platform.submit(feed[AMONG_THE_DAYS:])
    assert [each for each in payloads(platform.events, "level") if each.index == "TWO"][-1].date == "2024-03-24"
    weights = [each.constituents[0].weight for each in payloads(platform.events, "composition") if each.index == "KID"]
    assert weights[:2] == [0.5, 0.5] != weights[1:]


def test_corrected_definitions_are_checked_as_any_others(cli, write, restated, tmp_path):
    def refusal(folder, **files):
        for name, definition in files.items():
            write(f"{folder}/{name}.yaml", json.dumps(definition))
        outcome = cli("recalculate", "--store", restated, "--definitions", tmp_path / folder, "--out", tmp_path / "out")
        assert outcome.status == 2
        return outcome.err

    kid = catalogue()["KID"].model_dump(mode="json", exclude_unset=True)
    assert "new.yaml also defines KID" in refusal("twice", new=kid, old=kid)
    kid["versions"][0]["universe"] = {"parent": "TWO"}
    assert "KID needs TWO to have members" in refusal("series", kid=kid)


def test_an_approver_sees_a_correction_to_volume_by_exchange():
    day = day_rows(date(2024, 2, 28))
    day.venues.MergeFrom(VenueVolumes(assets=["A"], exchanges=["x"], volumes_usd=[7]))
    assert next(correction_rows(Corrections(days=[day])))[2].endswith("volume 1000.0, volume on x 7.0")
