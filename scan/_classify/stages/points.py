"""The stages of a point, and the records that it carries through them. All of these stay on the device.

    start --> FOLLOWED -- looks chaotic -------> WAITING_OUT_CHAOS
               |   |  <-- has stopped growing --  |
               |   +--> FOLLOWED_CLOSELY          |
               v         v                        v
              DONE <-----+------------------------+

After every window, in any stage, a point is DONE if it has blown up or its steps have failed (screening.py),
if Newton's method confirms an orbit (newton.py, shooting.py), or if the rules name its motion
(observation.py, chaos_wait.py). Its verdict is then checked, and becomes its result (results.py).
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import Extremes, Section
from scan._classify.evidence.growth import RecentParts
from scan._classify.evidence.summary import Observation
from scan._classify.evidence.trends import Trends
from scan._classify.rules.divergence import StiffEscape
from scan._integrate.batch import Batch
from scan._integrate.device import RecordArray, Selection


class Stage(IntEnum):
    FOLLOWED = 0  # in windows of doubling length: at first without a tangent, and then with one
    FOLLOWED_CLOSELY = 1  # the same at a tighter tolerance, since a loose one blurs regular motion
    WAITING_OUT_CHAOS = 2  # mostly without a tangent, in case it is a transient
    DONE = 3


@dataclass
class Status:
    """What the classifier remembers of every point."""

    stage: Floats
    place: Floats  # among the results
    trends: Trends
    weight: Floats = rows("active")  # the tangent weights with which the latest window ran
    # Whether a population that the kernels cannot set to zero has been below `--extinct-below`.
    dipped: Booleans = rows("populations")
    loop_rate: Floats = rows(when="continuous")  # the latest window's crossings in a tick
    section: Section = rows(when="continuous")  # for the next window
    grazings: Floats = rows(when="continuous")  # the windows that grazed it, each of which has raised it
    escape: StiffEscape = rows(when="is_variable_step_flow")

    @property
    def undecided(self) -> Booleans:
        return np.not_equal(self.stage, Stage.DONE)

    def finish(self, decided: Booleans) -> None:
        self.stage = np.where(decided, Stage.DONE, self.stage)


@dataclass
class ChaosWait:
    """What is remembered of a point that is waiting out chaos."""

    end: Floats  # the age until which its motion may be a transient
    first_measured: Floats  # of the stretches of this round
    parts: RecentParts  # since it has been measured again
    extremes: Extremes  # so far in this round
    needs_float64: Booleans  # since float32 has failed it


@dataclass
class PointGroup:
    """Undecided points of the same age, in the same stage."""

    stage: Stage
    batch: Batch
    status: RecordArray[Status]
    observation: RecordArray[Observation] | None = None  # from the first window with a tangent on
    wait: RecordArray[ChaosWait] | None = None

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, selection: Selection) -> "PointGroup":
        """The selected points. If they are all in their order, their arrays are no copies."""
        observation, wait = self.observation, self.wait
        return replace(
            self.take_runs(selection),
            observation=None if observation is None else observation.take(selection),
            wait=None if wait is None else wait.take(selection),
        )

    def take_runs(self, selection: Selection) -> "PointGroup":
        """The same with only their runs and their status."""
        return PointGroup(self.stage, self.batch.take(selection), self.status.take(selection))

    def followed_by(self, *others: "PointGroup") -> "PointGroup":
        """One group of these points and the others. Without others, that is this group itself."""
        if not others:
            return self
        batch = self.batch.followed_by(*(other.batch for other in others))
        whole = PointGroup(self.stage, batch, self.status.followed_by(*(other.status for other in others)))
        if self.observation is not None:
            whole.observation = self.observation.followed_by(
                *(o.observation for o in others if o.observation)
            )
        if self.wait is not None:
            whole.wait = self.wait.followed_by(*(other.wait for other in others if other.wait))
        return whole

    def by_stage(self) -> dict[Stage, "PointGroup"]:
        """Packs the points by the stages that their status gives now, and drops those that are done."""
        stages = self.status.device.sort(self.status["stage"], len(Stage))
        left = [stage for stage in Stage if stage is not Stage.DONE and stages.counts[stage]]
        return {stage: replace(self.take(stages[stage]), stage=stage) for stage in left}
