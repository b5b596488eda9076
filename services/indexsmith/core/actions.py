"""When each kind of action takes effect. Rates, reconstitution and calculation must agree on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from indexsmith.core.times import day_end_ns, day_start_ns
from indexsmith.v1 import action_pb2
from indexsmith.v1.action_pb2 import Action, ActionKind, Instruction
from indexsmith.v1.clock_pb2 import Close

DELETE, ADD, MIGRATE = action_pb2.ACTION_KIND_DELETE, action_pb2.ACTION_KIND_ADD, action_pb2.ACTION_KIND_MIGRATE
REDENOMINATE, FORK = action_pb2.ACTION_KIND_REDENOMINATE, action_pb2.ACTION_KIND_FORK
SUSPEND, RESUME = action_pb2.ACTION_KIND_SUSPEND, action_pb2.ACTION_KIND_RESUME
EXCLUDE, RELAX, MOVE = action_pb2.ACTION_KIND_EXCLUDE, action_pb2.ACTION_KIND_RELAX, action_pb2.ACTION_KIND_MOVE

AT_A_CLOSE = (DELETE, ADD, MIGRATE)
ON_REVIEWS = (EXCLUDE, RELAX)
AT_A_TIME = (REDENOMINATE, FORK, SUSPEND, RESUME, *ON_REVIEWS)
ACTION_NAMES = {number: name.removeprefix("ACTION_KIND_").lower() for name, number in ActionKind.items() if number}


def key_of(action: Action) -> str:
    return f"{ACTION_NAMES[action.kind]} {action.date} {action.index} {action.rule} {action.asset}"


def describe(action: Action) -> str:
    subject = f" {action.asset}" if action.asset else ""
    return f"'{ACTION_NAMES[action.kind]}{subject}' of {action.date}"


def time_of(action: Action) -> int:
    return action.time_ns or day_start_ns(date.fromisoformat(action.date))


def priced_at_ns(close: Close, has_daily_rows: bool) -> int:
    """Daily rows are of the end of their date, so they already show whatever happened during it."""
    return day_end_ns(date.fromisoformat(close.date)) if has_daily_rows else close.time_ns


def reaches(instruction: Instruction, symbol: str) -> bool:
    return not instruction.indices or symbol in instruction.indices


def covers(action: Action, scheduled: str) -> bool:
    """Whether an exclusion or relaxation, once in force, holds for a reconstitution that is still to come."""
    return scheduled <= (action.until or scheduled)


def moved_to(action: Action) -> str:
    return action.date if action.withdrawn else action.new_date


@dataclass
class Agenda:
    """Instructions that are still to take effect."""

    waiting: dict[str, Instruction] = field(default_factory=dict)

    def put(self, instruction: Instruction) -> None:
        self.waiting.pop(key_of(instruction.action), None)
        if not instruction.action.withdrawn:
            self.waiting[key_of(instruction.action)] = instruction

    def find(self, wanted: Callable[[Action], bool]) -> list[Instruction]:
        """In order of time, and then as they were recorded."""
        found = [each for each in self.waiting.values() if wanted(each.action)]
        return sorted(found, key=lambda each: (time_of(each.action), each.step))

    def take(self, wanted: Callable[[Action], bool]) -> list[Instruction]:
        return [self.waiting.pop(key_of(each.action)) for each in self.find(wanted)]

    def take_timed(self, before_ns: int, is_ready: Callable[[Action], bool] = lambda _: True) -> list[Instruction]:
        return self.take(lambda action: action.kind in AT_A_TIME and time_of(action) < before_ns and is_ready(action))
