"""`mail`, against a real SMTP server on loopback."""

import json
import os
import ssl
import subprocess
import sys
from contextlib import contextmanager
from datetime import date
from email import message_from_bytes, policy

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from indexsmith.ledger.sharing import sharing
from tests.corrections import corrected, day_rows, running
from tests.funds import INDICES, fund_market, write_fund_run
from tests.support import eventually, payloads, submissions
from tools.processes import free_port

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")


class Mailbox:
    def __init__(self):
        self.mails, self.recipients, self.room = [], [], 1000

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if len(self.mails) >= self.room:
            return "451 Try later"
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        self.recipients = envelope.rcpt_tos
        return "250 OK"

    @property
    def subjects(self):
        return [each["Subject"] for each in self.mails]


@contextmanager
def smtp_server(monkeypatch, scheme="smtp://", **options):
    server = Controller(
        mailbox := Mailbox(), "127.0.0.1", free_port(), server_hostname="test", ready_timeout=60, **options
    )
    server.start()
    monkeypatch.setenv("INDEXSMITH_SMTP_URL", f"{scheme}127.0.0.1:{server.port}")
    monkeypatch.setenv("INDEXSMITH_MAIL_FROM", "indices@example.com")
    try:
        yield mailbox
    finally:
        server.stop()


@pytest.fixture
def mailbox(monkeypatch):
    with smtp_server(monkeypatch) as mailbox:
        yield mailbox


@pytest.fixture
def arguments(tmp_path):
    return "mail", "--store", tmp_path / "store", "--state", tmp_path / "state.json", "--to", "ops@fund.example"


def test_each_close_and_announcement_is_sent_once_through_a_failure(cli, mailbox, arguments, tmp_path):
    events = write_fund_run(tmp_path / "store", last="2024-03-16")
    options, mailbox.room = ("--index", "TOP", "--since", "2024-03-14", "--to", "gone@fund.example"), 2
    outcome = cli(*arguments, *options)
    assert (outcome.status, "did not take the mail" in outcome.err, "refused gone@" in outcome.err) == (2, True, True)
    mailbox.room = 1000
    assert cli(*arguments, *options).status == cli(*arguments, *options).status == 0
    closes = [f"Close of {each.date}: TOP {each.text}" for each in payloads(events, "level") if each.index == "TOP"]
    assert mailbox.subjects == ["TOP reconstitution of 2024-03-29: joins: C; leaves: B", *closes[-3:]]
    assert (len({each["Message-ID"] for each in mailbox.mails}), mailbox.recipients) == (4, ["ops@fund.example"])
    assert "fund.example" not in mailbox.mails[-1].as_string()

    cli("files", *arguments[1:3], "--index", "TOP", "--out", tmp_path / "out")
    attached = {each.get_filename(): each.get_payload(decode=True) for each in mailbox.mails[-1].iter_attachments()}
    assert attached == {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_beside_a_running_platform_it_sends_as_things_happen(mailbox, arguments, store, tmp_path):
    feed = submissions(INDICES, fund_market(last="2024-03-15"))
    line = [sys.executable, "-m", "indexsmith", *map(str, arguments), "--index", "TOP", "--every", "0.2"]
    with running(store) as platform, sharing(store, platform.submit):
        platform.submit(feed[:-1])
        platform.found()
        with subprocess.Popen(line, env=os.environ, stdout=subprocess.DEVNULL) as process:
            try:
                eventually(lambda: mailbox.mails, "the last close", 60)
                assert [each[:19] for each in mailbox.subjects] == ["Close of 2024-03-14"]
                platform.submit(feed[-1:])
                eventually(lambda: len(mailbox.mails) == 3, "the announcement and its close", 60)
                platform.restate(corrected(days=[day_rows(date(2024, 2, 10), prices={"A": 11})]))
                eventually(lambda: len(mailbox.mails) == 4, "the restatement", 60)
            finally:
                process.terminate()
    assert (process.returncode, mailbox.subjects[-1]) == (0, "Restatement 1: TOP")
    assert (
        "TOP: 1 levels have revision 1. The differences run from 2024-02-10T21:00:00Z"
        in mailbox.mails[-1].get_content()
    )


@pytest.mark.parametrize(
    "name", ["<script>alert(1)</script>", "=1+1", "'; DROP TABLE levels_log", "=?utf-8?q?x=0ABcc:_x@y?="]
)
def test_a_hostile_name_stays_text(cli, mailbox, arguments, tmp_path, name):
    write_fund_run(tmp_path / "store", joiner=name, last="2024-03-15")
    assert cli(*arguments, "--index", "TOP").status == 0
    announcement, close = mailbox.mails
    assert f"joins: {name.replace('=?', '= ?')};" in announcement["Subject"]
    assert (announcement["Bcc"], announcement.get_content_type()) == (None, "text/plain")
    assert f"{name} joins" in announcement.get_content()
    assert f""",joins,{"'" * name.startswith("=")}{name},""" in list(close.iter_attachments())[-1].get_content()


@pytest.mark.parametrize("scheme", ["smtps", "smtp+starttls"])
def test_a_password_goes_only_to_a_server_whose_certificate_holds(cli, arguments, monkeypatch, tmp_path, scheme):
    def check(server, session, envelope, mechanism, given):
        seen.append((given.login, given.password))
        return AuthResult(success=True)

    write_fund_run(tmp_path / "store", last="2024-02-01")
    authority, context, seen = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), []
    authority.issue_cert("127.0.0.1").configure_cert(context)
    tls = {"ssl_context": context, "auth_require_tls": False} if scheme == "smtps" else {"tls_context": context}
    with smtp_server(monkeypatch, f"{scheme}://me:p%40ss@", authenticator=check, **tls) as mailbox:
        outcome = cli(*arguments)
        assert (outcome.status, "CERTIFICATE_VERIFY_FAILED" in outcome.err, seen) == (2, True, [])
        assert "p%40ss" not in outcome.err
        authority.cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        assert cli(*arguments).status == 0
    assert (seen, len(mailbox.mails)) == ([(b"me", b"p@ss")], 1)


def test_bad_settings_and_state_are_refused_before_anything_is_sent(cli, mailbox, arguments, monkeypatch, tmp_path):
    write_fund_run(tmp_path / "store", last="2024-02-01")

    def refusal(*options):
        outcome = cli(*arguments, *options)
        assert (outcome.status, outcome.err.count("\n"), mailbox.mails) == (2, 1, [])
        return outcome.err

    for address in ("nobody", "a@b\nBcc: c@d", ""):
        assert "is not a mail address" in refusal("--to", address)
    assert "cannot be written" in refusal("--state", tmp_path / "none/state.json")
    for content, cause in (("{", "is not a file that"), (json.dumps({"run": "x", "since_ns": 0}), "another run")):
        (tmp_path / "state.json").write_text(content)
        assert cause in refusal()
    for url, cause in (
        ("smtp://me:secret@127.0.0.1:1", "in the clear"),
        ("smtps://127.0.0.1:x", "must be"),
        ("", "set "),
    ):
        monkeypatch.setenv("INDEXSMITH_SMTP_URL", url)
        assert cause in refusal()


def test_a_released_state_file_goes_on(cli, mailbox, arguments, tmp_path):
    *_, sent, _ = (each for each in write_fund_run(tmp_path / "store", last="2024-02-05") if each.level.index == "TOP")
    state = f'{{"run":"test","since_ns":1706832000000000000,"sent":{{"calculation":{sent.sequence}}},"restatement":0}}'
    (tmp_path / "state.json").write_text(state)
    assert cli(*arguments, "--index", "TOP").out.startswith("Close of 2024-02-05")


def test_a_new_list_is_told_that_a_close_has_been_restated(cli, mailbox, arguments, restated):
    assert cli("mail", "--store", restated, *arguments[3:], "--index", "TOP").status == 0
    assert "Restatement 1 bears on this close of TOP" in mailbox.mails[-1].get_body().get_content()
