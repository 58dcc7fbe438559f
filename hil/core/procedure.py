"""How to align: what starts a search, once the conditions are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from hil._released import ReleasedProcedure
from hil.alignment import Search, Strategy, check_rule
from hil.alignment.registry import Method, MethodLike, find_method
from hil.alignment.strategies.search import Seed
from hil.core.sounder import Conditions
from hil.limits import MAX_SOUNDINGS, check_count, check_epsilon

MakeStrategy = Callable[[float, bool], Strategy]
"""Takes the measured SNR in dB, and whether slots keep their carrier phase."""


class Starter(Protocol):
    @property
    def gathers(self) -> bool:
        """Whether a sounding may gather many slots. Under a budget, it is one."""

    def start(self, conditions: Conditions) -> Strategy: ...


@dataclass(frozen=True)
class Procedure(ReleasedProcedure):
    """A method with its arguments. They are checked here, before anything goes on air."""

    method: MethodLike = "soft"
    soundings: int | None = None
    epsilon: float | None = None
    rule: str = "joint"
    seed: Seed = 0
    found: Method = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "found", find_method(self.method))
        check_rule(self.rule)
        if self.soundings is not None:
            check_count("soundings", self.soundings, MAX_SOUNDINGS)
        if self.epsilon is not None:
            check_epsilon(self.epsilon)

    @property
    def gathers(self) -> bool:
        return self.soundings is None

    def search(self, conditions: Conditions) -> Search:
        return Search(
            array=conditions.array,
            snr_db=conditions.snr_db,
            soundings=self.soundings,
            epsilon=self.epsilon,
            rule=self.rule,
            seed=self.seed,
            coherent=conditions.coherent,
            phase_bits=conditions.phase_bits,
            pairs=conditions.pairs,
            beam_change_slots=conditions.beam_change_slots,
        ).checked()

    def start(self, conditions: Conditions) -> Strategy:
        return self.found.build(self.search(conditions))


@dataclass(frozen=True)
class Given:
    """A caller's own way to start a search."""

    make: MakeStrategy
    gathers: bool = False

    def start(self, conditions: Conditions) -> Strategy:
        return self.make(conditions.snr_db, conditions.coherent)
