"""The views of the past, in SQL, in commands and over gRPC."""

import grpc
import pytest

from indexsmith.core.errors import InputError
from indexsmith.core.times import SECOND_NS, format_time
from indexsmith.core.version import VERSION
from indexsmith.ledger.sharing import SharedStore, open_for_reading, sharing
from indexsmith.ledger.store import open_store
from indexsmith.v1 import history_pb2 as messages
from indexsmith.v1.history_pb2_grpc import HistoryServiceStub
from tests.corrections import CLOSE_NS, catalogue, market, values
from tests.gateway import gateway
from tests.support import example, run

RIGHT = values(run(catalogue(), market(struck=["100"])))


@pytest.fixture(scope="module")
def views(restated_run):
    """What each view must hold, from the events that subscribers were sent and from a fresh run."""
    events, known_ns = restated_run.events, restated_run.known_ns
    first = values([each for each in events if not each.stream.startswith("restatement-")])
    early = values([each for each in events if each.recorded_at_ns <= CLOSE_NS - 15 * SECOND_NS])
    assert len(early) < len(first) == len(RIGHT)
    assert first != RIGHT
    return [
        ({}, RIGHT),
        ({"first_published": True}, first),
        ({"known_at_ns": CLOSE_NS - 15 * SECOND_NS}, early),
        ({"known_at_ns": known_ns - 1}, first),
        ({"known_at_ns": known_ns}, RIGHT),
    ]


def levels_of(found, series):
    return {key[1]: value[0] for key, value in found.items() if key[0] == series and isinstance(key[1], int)}


def rates_of(found, method, asset):
    return {key[0]: value[0] for key, value in found.items() if key[1:] == (method, asset)}


def test_the_sql_views(restated, views):
    with open_store(str(restated)) as store:
        for view, expected in views:
            known = f"known_at(at = '{format_time(view.get('known_at_ns', 0))}')"
            suffix = known if "known_at_ns" in view else "first_published" if view else "latest"
            levels = store.rows(f"SELECT series, toUnixTimestamp64Nano(time), level FROM levels_{suffix}")
            rates = store.rows(f"SELECT toUnixTimestamp64Nano(time), method, asset, rate FROM rates_{suffix}")
            weights = store.rows(
                f"SELECT index_symbol, toString(effective_date), asset, weight FROM constituents_{suffix}"
            )
            assert sorted((str(row[:-1]), row[-1].hex()) for row in (*levels, *rates, *weights)) == sorted(
                (str((*key, *each[:-2])), each[-2])
                for key, value in expected.items()
                for each in (value if isinstance(value, list) else [value])
            )
            for table, subject in (("decisions", "effective_date"), ("constituent_changes", "time")):
                ((rows, distinct),) = store.rows(
                    f"SELECT count(), uniqExact(index_symbol, {subject}, asset) FROM {table}_{suffix}"
                )
                assert rows == distinct > 0
        for query in example("explain.md", "sql").split(";")[:-1]:
            assert store.rows(query.replace("CD20", "TOP").replace("2026-02-02", "2024-03-30"))


def test_the_commands(cli, restated, views):
    def rows(*arguments):
        return cli("history", *arguments, "--store", restated, "--format", "csv", *options).rows

    def by_time(found):
        return {format_time(time_ns): value for time_ns, value in found.items()}

    for view, expected in views:
        options = (
            ["--known-at", format_time(view["known_at_ns"])]
            if "known_at_ns" in view
            else ["--first-published"] * len(view)
        )
        for series, arguments in (("TOPSETT", ["top"]), ("TOP", ["TOP", "--ticks"])):
            assert {row["time"]: float(row["level"]).hex() for row in rows(*arguments)} == by_time(
                levels_of(expected, series)
            )
        assert {row["time"]: float(row["rate"]).hex() for row in rows("A", "--rate", "blended")} == by_time(
            rates_of(expected, "blended", "A")
        )
    options = ["--every-revision", "--from", "2024-03-29", "--to", "2024-03-29"]
    old, new = rows("TOP")
    assert (old["revision"], new["revision"], new["supersedes"], new["software"]) == ("0", "1", old["event"], VERSION)


def test_grpc(restated, views, tmp_path, capsys):
    def pages(method, request, name):
        request.page.size = 17
        for _ in range(100):
            reply = method(request, timeout=30)
            yield from getattr(reply, name)
            if not reply.HasField("next"):
                return
            request.page.CopyFrom(reply.next)

    with gateway(restated, tmp_path / "log") as (_, address), grpc.insecure_channel(address) as channel:
        stub = HistoryServiceStub(channel)
        for view, expected in views:
            events = pages(stub.ListLevels, messages.ListLevelsRequest(series="TOP", view=view), "events")
            assert [(each.level.time_ns, each.level.value.hex()) for each in events] == sorted(
                levels_of(expected, "TOP").items()
            )
            rates = pages(stub.ListRates, messages.ListRatesRequest(asset="A", method="blended", view=view), "rates")
            assert [(each.time_ns, each.value.hex()) for each in rates] == sorted(
                rates_of(expected, "blended", "A").items()
            )
            reply = stub.ListCompositions(messages.ListCompositionsRequest(index="TOP", view=view), timeout=30)
            assert values(reply.events) == {
                key: value for key, value in expected.items() if key[0] == "TOP" and isinstance(value, list)
            }
        for method, request, code in [
            (stub.ListLevels, messages.ListLevelsRequest(series="'; DROP"), "NOT_FOUND"),
            (stub.ListLevels, messages.ListLevelsRequest(series="TOP", page={"size": 10_001}), "INVALID_ARGUMENT"),
            (stub.ListLevels, messages.ListLevelsRequest(series="TOP", view={"known_at_ns": -1}), "INVALID_ARGUMENT"),
            (stub.ListRates, messages.ListRatesRequest(asset="A", method="mean"), "INVALID_ARGUMENT"),
        ]:
            with pytest.raises(grpc.RpcError) as refusal:
                method(request, timeout=30)
            assert refusal.value.code().name == code
        exec(example("api.md", "python").replace("127.0.0.1:50052", address).replace("CD20", "TOP"), {})

        # A ledger can start beside it, and it then reads through that.
        request = messages.ListCompositionsRequest(index="TOP")
        with open_store(str(restated)) as store:
            with sharing(store, submit=print):
                assert len(stub.ListCompositions(request, timeout=30).events) == 3
            with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
                stub.ListCompositions(request, timeout=30)
        assert len(stub.ListCompositions(request, timeout=30).events) == 3
    assert capsys.readouterr().out.splitlines()[-1].startswith("TOPSETT/2024-03-29T20:00:00Z/0 ")


def test_a_store_in_use_is_read_through_its_holder_and_cannot_be_changed_that_way(restated):
    with open_store(str(restated)) as store, sharing(store, submit=print), open_for_reading(str(restated)) as shared:
        assert isinstance(shared, SharedStore)
        assert (restated / "sharing.json").stat().st_mode & 0o777 == 0o600
        query = "SELECT count() FROM levels"
        assert shared.rows(query) == store.rows(query)
        with pytest.raises(InputError, match="readonly"):
            shared.rows("TRUNCATE TABLE levels_log")
        shared._metadata = (("token", "guess"),)
        with pytest.raises(InputError, match="the token is wrong"):
            shared.rows(query)
    assert not (restated / "sharing.json").exists()


def test_all_among_other_indices_means_all(cli, restated):
    whole = cli("replay", "--store", restated).out
    assert cli("replay", "--store", restated, "--index", "TOP", "--index", "ALL").out == whole


def test_volumes_say_that_they_lack_a_correction(cli, restated):
    assert "restatement 1 corrects some" in cli("volumes", "--store", restated).err
