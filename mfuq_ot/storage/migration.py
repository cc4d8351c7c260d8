"""From store format 1 to format 2.

The tables of inputs, runs and summaries stay as they are, and so does format 1's description of
its study, under another key. Only the descriptions of the stages and the models are made anew.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ..sampling.designs import Design, pick_freeze
from ..sampling.stages import Request, Stage
from .database import Database, from_blob
from .summary_terms import NOT_A_MATRIX, terms_key


def from_format_1(database: Database) -> tuple[dict[str, Any], dict[int, Stage]]:
    """The entries of the tables ``meta`` and ``stages`` in format 2."""
    old = {key: json.loads(text) for key, text in database.read("SELECT key, value FROM meta")}
    study, counts = old["study"], old["ledger"]
    rows = database.read("SELECT description FROM stages ORDER BY stage")
    described = [json.loads(text) for (text,) in rows]
    stages = [_stage(description, study, described[0]) for description in described]
    shapes = dict(counts["shapes"])
    meta = {
        "format 1": study,
        "study": {
            "entropy": study["entropy"],
            "seed": study["entropy"],
            "distribution": {"first draws": study["distribution"]},
            "given runs": study["earlier runs"],
        },
        "models": [
            {
                "name": model["name"] or f"model {number}",
                "given_name": model["name"],
                "inputs": model["inputs"],
                "stochastic": model["stochastic"],
                "version": None,
                "mark": signature[:8],
                "digests": [],
                "was_edited": False,
            }
            for number, (model, signature) in enumerate(zip(study["ensemble"], study["signatures"]))
        ],
        "counts": {
            str(number): {
                "seconds": [row[number] for row in counts["seconds"]],
                "timed": [row[number] for row in counts["timed"]],
                "tried": counts["tried"][number],
                "failed": counts["failed"][number],
                "shape": shapes.get(number),
            }
            for number in range(len(study["ensemble"]))
        },
    }
    terms = _terms(database, study, stages)
    for stage, request in database.read("SELECT stage, request FROM summaries"):
        group = list(stages[stage].requests[request].group)
        meta[terms_key(stage, request)] = terms | {"group": group}
    return meta, dict(enumerate(stages))


def _stage(old: dict[str, Any], study: dict[str, Any], first: dict[str, Any]) -> Stage:
    statistic, design = study["statistic"], Design()
    if statistic["name"] == "sobol":
        dimension = len(study["distribution"][0])
        design = pick_freeze(dimension, statistic["groups"], second_order=statistic["pairs"] > 0)
    if first["given"]:
        considered = list(range(len(study["ensemble"])))
    else:
        had_pilot = study["use of a pilot"] or study["costs"] is None
        considered = first["requests"][0]["group"] if had_pilot else []
    return Stage(
        number=old["number"],
        design=design,
        requests=tuple(_request(request, old, design) for request in old["requests"]),
        calibrates=old["calibrates"],
        given=tuple(old["given"]),
        considered=tuple(considered),
        final_for_target=old["closes"],
        costs=tuple(enumerate(study["costs"] or ())),
    )


def _request(old: dict[str, Any], stage: dict[str, Any], design: Design) -> Request:
    group, replicas, rows = tuple(old["group"]), tuple(old["replicas"]), old["rows"]
    before = np.cumsum([0, *replicas[:-1]]).tolist()
    is_kept = stage["calibrates"] or 0 in group
    return Request(
        group=group,
        replicas=replicas,
        first_ids=tuple(old["first_id"] + rows * design.points * runs for runs in before),
        rows=rows,
        batch_rows=old["batch_rows"],
        first_row=old["first_row"],
        seed=(stage["number"], sum(1 << model for model in group), *replicas),
        kept_batches=-(-rows // old["batch_rows"]) if is_kept else 0,
    )


def _terms(database: Database, study: dict[str, Any], stages: list[Stage]) -> dict[str, Any]:
    """What the summaries are moments of, as `summary_terms.describe_terms` says it."""
    pilot = [
        (stage.number, r, request.group)
        for stage in stages
        if stage.calibrates
        for r, request in enumerate(stage.requests)
    ]
    query = "SELECT model, outputs FROM runs WHERE stage = ? AND request = ?"
    failed = {
        model
        for stage, request, _ in pilot
        for model, outputs in database.read(query, stage, request)
        if np.isnan(from_blob(outputs)).any()
    }
    is_field_mean = study["statistic"]["name"] == "mean" and study["inner product"] is not None
    return {
        "statistic": {"name": "variance"} if is_field_mean else study["statistic"],
        "covariance is known": not study["use of a pilot"],
        "norm": study["inner product"],
        "failed in pilot": sorted(failed),
        "models": {
            str(number): {
                "pilot": [[stage, r] for stage, r, group in pilot if number in group],
                "outputs": model["outputs"],
                "transfer": transfer or NOT_A_MATRIX,
            }
            for number, (model, transfer) in enumerate(zip(study["ensemble"], study["transfers"]))
        },
    }
