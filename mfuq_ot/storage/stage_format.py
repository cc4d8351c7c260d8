"""The JSON description of a stage in a store.

The keys are the file's format, and stay as they are when an attribute is renamed. Those that are
read with a default are optional.
"""

from __future__ import annotations

import json
from typing import Any

from ..sampling.designs import Design
from ..sampling.stages import Request, Stage


def stage_to_json(stage: Stage) -> str:
    stored = {
        "number": stage.number,
        "design": {
            "swapped": stage.design.swapped,
            "sampling": stage.design.sampling,
            "is_nested": stage.design.is_nested,
        },
        "requests": [_request_to_stored(request) for request in stage.requests],
        "calibrates": stage.calibrates,
        "given": stage.given,
        "considered": stage.considered,
        "final_for_target": stage.final_for_target,
        "costs": stage.costs,
        "is_copy": stage.is_copy,
        "round_of": stage.round_of,
    }
    return json.dumps(stored)


def stage_from_json(text: str) -> Stage:
    stored = json.loads(text)
    design = stored["design"]
    return Stage(
        number=stored["number"],
        design=Design(
            swapped=tuple(map(tuple, design["swapped"])),
            sampling=design.get("sampling", "random"),
            is_nested=design.get("is_nested", False),
        ),
        requests=tuple(map(_request_from_stored, stored["requests"])),
        calibrates=stored["calibrates"],
        given=tuple(stored["given"]),
        considered=tuple(stored["considered"]),
        final_for_target=stored["final_for_target"],
        costs=tuple(map(tuple, stored["costs"])),
        is_copy=stored.get("is_copy", False),
        round_of=stored.get("round_of", ""),
    )


def _request_to_stored(request: Request) -> dict[str, Any]:
    return {
        "group": request.group,
        "replicas": request.replicas,
        "first_ids": request.first_ids,
        "rows": request.rows,
        "batch_rows": request.batch_rows,
        "first_row": request.first_row,
        "seed": request.seed,
        "kept_batches": request.kept_batches,
    }


def _request_from_stored(stored: dict[str, Any]) -> Request:
    return Request(
        group=tuple(stored["group"]),
        replicas=tuple(stored["replicas"]),
        first_ids=tuple(stored["first_ids"]),
        rows=stored["rows"],
        batch_rows=stored["batch_rows"],
        first_row=stored["first_row"],
        seed=tuple(stored["seed"]),
        kept_batches=stored["kept_batches"],
    )
