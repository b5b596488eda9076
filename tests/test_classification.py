import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from indexsmith.classification.machine import ClassificationMachine
from indexsmith.classification.server import serve_classification
from indexsmith.core.errors import InputError
from indexsmith.v1.classification_pb2 import GetFactsRequest
from indexsmith.v1.classification_pb2_grpc import ClassificationServiceStub
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts, FactsRecorded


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
    [({"date": "2024-01-01", "revision": 3}, "UNAVAILABLE"), ({"date": "soon"}, "INVALID_ARGUMENT")],
)
def test_what_cannot_be_answered_is_refused(channel, fields, code):
    with pytest.raises(grpc.RpcError) as refusal:
        sectors(channel, **fields)
    assert refusal.value.code().name == code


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
