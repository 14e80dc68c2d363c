"""How to fit: the arguments of `Model.sample`, and the `[fit]` table of a spec."""

import os
import sys
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """See `Model.sample` for what each means."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Literal["nuts", "laplace", "classical"] = "nuts"
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    chains: Annotated[int, Field(ge=1, le=1000)] = 4
    draws: Annotated[int, Field(ge=10)] = 1000
    tune: Annotated[int, Field(ge=10)] = 400
    interval: Annotated[float, Field(gt=0, lt=1)] = 0.95
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    cores: Annotated[int, Field(ge=1)] | None = None
    progress: bool | None = None

    @property
    def workers(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.cores or usable or 1

    @property
    def shows_progress(self) -> bool:
        if self.progress is not None:
            return self.progress
        return "ipykernel" in sys.modules or sys.stderr.isatty()
