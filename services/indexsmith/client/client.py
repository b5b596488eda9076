from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Any, Self

import grpc

from indexsmith.client.bearer import Bearer
from indexsmith.client.book import Book
from indexsmith.client.errors import ClientError, calling
from indexsmith.client.frames import frame, levels_frame
from indexsmith.client.level import Level
from indexsmith.client.streams import resuming
from indexsmith.core.cursor import START
from indexsmith.core.labels import RATE_STATUSES
from indexsmith.core.times import day_end_ns, to_ns
from indexsmith.v1 import history_pb2 as history
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.history_pb2_grpc import HistoryServiceStub
from indexsmith.v1.stream_pb2 import StreamLevelsRequest, StreamRatesRequest
from indexsmith.v1.stream_pb2_grpc import StreamServiceStub

if TYPE_CHECKING:
    from pandas import DataFrame

# A time with no zone is UTC. Text is ISO 8601.
When = datetime | date | str | None
_PAGE_SIZE = 5_000
_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_reconnect_backoff_ms", 2_000),
]


class Client:
    """`kafka` makes `follow` read the topic: the brokers, or any options of kafka-python's consumer.

    `token` can be a function, which is asked at each call. `credentials` are from `grpc.ssl_channel_credentials`.
    A stream that is lost is resumed, for `patience_s` or for ever. Any other failure of a call raises ClientError,
    but kafka-python's own errors pass through.
    """

    def __init__(
        self,
        address: str = "127.0.0.1:50052",
        *,
        kafka: str | Mapping[str, Any] | None = None,
        topic_prefix: str = "indexsmith",
        timeout_s: float = 60,
        patience_s: float | None = None,
        token: str | Callable[[], str] | None = None,
        credentials: grpc.ChannelCredentials | None = None,
    ) -> None:
        self._channel = (
            grpc.secure_channel(address, credentials, _OPTIONS)
            if credentials
            else grpc.insecure_channel(address, _OPTIONS)
        )
        if token:
            self._channel = grpc.intercept_channel(self._channel, Bearer(token if callable(token) else lambda: token))
        self._history, self._streams = HistoryServiceStub(self._channel), StreamServiceStub(self._channel)
        self._kafka = {"bootstrap_servers": kafka.split(",")} if isinstance(kafka, str) else kafka
        self._prefix, self._timeout_s, self._patience_s = topic_prefix, timeout_s, patience_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def follow(self, *series: str, cursor: str | None = None, after_sequence: int = 0) -> Generator[Level, None, None]:
        """Each level and revision once, as it is published. With no series, of all.

        It begins with the latest of each series, or else after a `cursor` or, for one series, a sequence.
        """
        names, last_sequences = {each.upper() for each in series}, {each.upper(): after_sequence for each in series}
        request = StreamLevelsRequest(series=series, cursor=cursor or "", after_sequence=after_sequence)
        with closing(self._events(request)) as events:
            for level in (Level.of(event, place) for event, place in events):
                last = last_sequences.get(level.series, 0)
                if (names and level.series not in names) or (not level.revision and level.sequence <= last):
                    continue
                if not level.revision:
                    if last and level.sequence != last + 1:
                        raise ClientError(grpc.StatusCode.DATA_LOSS, f"{level.id} does not follow sequence {last}")
                    last_sequences[level.series] = level.sequence
                yield level

    def mirror(self, series: str, start: When = None) -> Generator[Book, None, None]:
        """The same Book each time: first with the series' history, and then after each level or revision."""
        first_ns = _ns(start)
        try:
            # Before the history, so that whatever is revised while that is read comes after this level.
            last = self.latest(series, first_published=True).sequence
        except ClientError as error:
            if error.code != grpc.StatusCode.NOT_FOUND:
                raise
            last = 0
        yield (book := Book(self._levels(series, history.Page(from_ns=first_ns), history.View())))
        with closing(self.follow(series, cursor=None if last else START, after_sequence=last)) as levels:
            yield from (book for level in levels if to_ns(level.time) >= first_ns and book.apply(level))

    def follow_rates(
        self, *assets: str, methods: Sequence[str] = (), cursor: str | None = None
    ) -> Generator[tuple[list[history.Rate], str], None, None]:
        """The rates of each event, with the cursor after them. They always come from the gateway."""
        request = StreamRatesRequest(assets=assets, methods=methods, cursor=cursor or "")
        with closing(resuming(self._streams.StreamRates, request, self._patience_s)) as responses:
            yield from ((list(each.rates), each.cursor) for each in responses if each.rates)

    def latest(self, series: str, at: When = None, *, known_at: When = None, first_published: bool = False) -> Level:
        """The last recorded level, or the last by `at`."""
        request = history.GetLevelRequest(series=series, at_ns=_ns(at, True), view=_view(known_at, first_published))
        with calling():
            return Level.of(self._history.GetLevel(request, timeout=self._timeout_s).event)

    def levels(
        self, series: str, start: When = None, end: When = None, *, known_at: When = None, first_published: bool = False
    ) -> "DataFrame":
        """By time. Both ends count, and a date stands for all of it."""
        page = history.Page(from_ns=_ns(start), to_ns=_ns(end, True))
        return levels_frame(self._levels(series, page, _view(known_at, first_published)))

    def rates(
        self,
        asset: str,
        method: str,
        start: When = None,
        end: When = None,
        *,
        known_at: When = None,
        first_published: bool = False,
    ) -> "DataFrame":
        page, view = history.Page(from_ns=_ns(start), to_ns=_ns(end, True)), _view(known_at, first_published)
        request = history.ListRatesRequest(asset=asset, method=method, page=page, view=view)
        rows = (
            (each.time_ns, each.text, each.value, RATE_STATUSES[each.status], each.revision, each.id)
            for reply in self._pages(self._history.ListRates, request)
            for each in reply.rates
        )
        return frame(("time", "text", "value", "status", "revision", "id"), rows)

    def compositions(self, index: str, *, known_at: When = None, first_published: bool = False) -> "DataFrame":
        """A row for each member of each, by effective date. Weights and prices are of the weighting date."""
        request = history.ListCompositionsRequest(index=index, view=_view(known_at, first_published))
        with calling():
            events = self._history.ListCompositions(request, timeout=self._timeout_s).events
        columns = ("asset", "weight", "price", "supply", "adjustment_factor")
        rows = (
            (date.fromisoformat(event.composition.dates.effective), *(getattr(each, name) for name in columns))
            for event in events
            for each in event.composition.constituents
        )
        return frame(("effective_date", *columns), rows)

    def _events(self, request: StreamLevelsRequest) -> Generator[tuple[Event, str], None, None]:
        with closing(self._responses(request)) as responses:
            for response in responses:
                yield from ((event, response.cursor) for event in response.events)
                # The gateway has now checked the names and the cursor.
                if self._kafka:
                    break
        from indexsmith.client.topic import LevelsTopic

        yield from LevelsTopic(
            self._prefix,
            self._kafka or {},
            lambda place: self._responses(StreamLevelsRequest(cursor=place)),
            request.cursor,
        ).read()

    def _responses(self, request: StreamLevelsRequest) -> Generator[Any, None, None]:
        return resuming(self._streams.StreamLevels, request, self._patience_s)

    def _levels(self, series: str, page: history.Page, view: history.View) -> Iterator[Level]:
        request = history.ListLevelsRequest(series=series, page=page, view=view)
        return (Level.of(event) for reply in self._pages(self._history.ListLevels, request) for event in reply.events)

    def _pages(self, method: Any, request: history.ListLevelsRequest | history.ListRatesRequest) -> Iterator[Any]:
        request.page.size = _PAGE_SIZE
        while True:
            with calling():
                reply = method(request, timeout=self._timeout_s)
            yield reply
            if not reply.HasField("next"):
                return
            request.page.CopyFrom(reply.next)


def _ns(when: When, is_end: bool = False) -> int:
    if isinstance(when, str):
        when = date.fromisoformat(when) if len(when) <= len("2026-01-30") else datetime.fromisoformat(when)
    if when is None:
        return 0
    if not isinstance(when, datetime):
        return max(1, day_end_ns(when) - 1 if is_end else to_ns(datetime.combine(when, time())))
    # Zero would mean no limit.
    return max(1, to_ns(when))


def _view(known_at: When, first_published: bool) -> history.View:
    if known_at and first_published:
        raise ValueError("give known_at or first_published, not both")
    return history.View(known_at_ns=_ns(known_at, True)) if known_at else history.View(first_published=first_published)
