import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from indexsmith.classification.machine import ClassificationMachine
from indexsmith.classification.server import serve_classification
from indexsmith.core.errors import InputError
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetSizeClassesRequest
from indexsmith.v1.classification_pb2_grpc import ClassificationServiceStub
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts, ExchangeFacts, FactsRecorded, MemberList
from indexsmith.v1.size_pb2 import SizeClasses
from tests.support import ns


@pytest.fixture(scope="module")
def channel():
    machine = ClassificationMachine()
    first = [
        AssetFacts(asset="a", effective_from="2024-06-01", sector="later"),
        AssetFacts(asset="a", sector="always"),
        AssetFacts(asset="b", effective_from="2024-03-01", sector="new"),
    ]
    for rows in (first, [AssetFacts(asset="a", sector="corrected")]):
        machine.handle(Event(facts_recorded=FactsRecorded(rows=rows)))
    late = FactsRecorded(
        rows=[
            AssetFacts(asset="c", effective_from="2025-01-01", known_from=day, sector=day) for day in ("2025-03-01", "")
        ],
        exchanges=[ExchangeFacts(exchange="x", effective_from="2025-01-01", known_from="2025-03-01")],
        member_lists=[MemberList(index="P", effective_from="2025-01-31", assets=["a"])],
    )
    machine.handle(Event(recorded_at_ns=ns("2025-02-01T23:59Z"), facts_recorded=late))
    for known, effective in (("2024-03-08", "2024-03-15"), ("2024-06-14", "2024-06-21")):
        machine.handle(Event(size_classes=SizeClasses(index="P", effective_date=effective, known_from=known)))
    with (
        serve_classification(lambda: machine, "127.0.0.1:0") as address,
        grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        yield channel


def sectors(channel, **request):
    reply = ClassificationServiceStub(channel).GetFacts(GetFactsRequest(**request), timeout=10)
    return {row.asset: row.sector for row in reply.facts}


def test_a_row_holds_from_its_date_until_the_next(channel):
    assert sectors(channel, date="2024-02-29", revision=1) == {"a": "always"}
    assert sectors(channel, date="2024-05-31", revision=1) == {"a": "always", "b": "new"}
    assert sectors(channel, date="2024-06-01", revision=1, assets=["a", "z"]) == {"a": "later"}


def test_a_correction_does_not_change_an_earlier_revision(channel):
    assert sectors(channel, date="2024-01-01", revision=0) == {}
    assert sectors(channel, date="2024-01-01", revision=1) == {"a": "always"}
    assert sectors(channel, date="2024-01-01") == {"a": "corrected"}
    assert sectors(channel, date="2024-06-01")["a"] == "later"


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"date": "2024-01-01", "revision": 4}, "UNAVAILABLE"),
        ({"date": "soon"}, "INVALID_ARGUMENT"),
        ({"date": "2024-01-01", "known_on": "soon"}, "INVALID_ARGUMENT"),
    ],
)
def test_what_cannot_be_answered_is_refused(channel, fields, code):
    with pytest.raises(grpc.RpcError) as refusal:
        sectors(channel, **fields)
    assert refusal.value.code().name == code


@pytest.mark.parametrize(
    ("known_on", "sector", "exchanges", "lists"),
    [
        ("2025-01-31", None, 0, 0),
        ("2025-02-01", "", 0, 1),
        ("2025-02-28", "", 0, 1),
        ("2025-03-01", "2025-03-01", 1, 1),
    ],
)
def test_a_row_is_known_once_it_is_recorded_and_its_own_date_has_come(channel, known_on, sector, exchanges, lists):
    request = GetFactsRequest(date="2025-01-15", known_on=known_on, members_on="2025-01-31")
    reply = ClassificationServiceStub(channel).GetFacts(request, timeout=10)
    assert {row.asset: row.sector for row in reply.facts}.get("c") == sector
    assert (len(reply.exchanges), len(reply.member_lists)) == (exchanges, lists)


def test_size_classes_by_both_dates(channel):
    def effective(day, known_on=""):
        request = GetSizeClassesRequest(index="P", date=day, known_on=known_on)
        return ClassificationServiceStub(channel).GetSizeClasses(request, timeout=10).classes.effective_date

    assert [effective("2024-06-20"), effective("2024-06-21")] == ["2024-03-15", "2024-06-21"]
    assert [effective("2024-07-01", "2024-06-13"), effective("2024-07-01", "2024-06-14")] == [
        "2024-03-15",
        "2024-06-21",
    ]
    with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
        effective("2024-03-14")


def test_health_and_reflection(channel):
    name = "indexsmith.v1.ClassificationService"
    reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=name), timeout=10)
    assert reply.status == health_pb2.HealthCheckResponse.SERVING
    assert name in ProtoReflectionDescriptorDatabase(channel).get_services()


def test_two_servers_cannot_share_a_port():
    with (
        serve_classification(lambda: None, "127.0.0.1:0") as address,
        pytest.raises(InputError, match=f"cannot listen on {address}"),
        serve_classification(lambda: None, address),
    ):
        pass
