"""Notices, as the services word them."""

from collections.abc import Iterable

from indexsmith.v1.notice_pb2 import NOTICE_KIND_INFORMATION, NOTICE_KIND_REVIEW, Notice


def for_review(index: str, message: str) -> Notice:
    return Notice(kind=NOTICE_KIND_REVIEW, index=index, message=message)


def for_information(index: str, message: str) -> Notice:
    return Notice(kind=NOTICE_KIND_INFORMATION, index=index, message=message)


def listed(assets: Iterable[str]) -> str:
    return ", ".join(sorted(assets))
