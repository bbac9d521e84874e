"""The model file. docs/model-format.md specifies it.

Every field is spelt out by hand, so that a change to a class cannot change the format unnoticed.
A new format gets a new version number, and the readers of the old ones stay.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from retrodoe.api.model import FittedModel
from retrodoe.api.model_file import container
from retrodoe.api.model_file.baseline import read_proportionality, write_proportionality
from retrodoe.api.model_file.inference import read_inference, write_inference
from retrodoe.api.model_file.outcome import read_outcome, write_outcome
from retrodoe.api.model_file.parts import read_parts, write_parts
from retrodoe.api.model_file.request import (
    read_request,
    read_settings,
    write_request,
    write_settings,
)
from retrodoe.api.model_file.row_summary import read_row_summary, write_row_summary
from retrodoe.api.model_file.schema import read_schema, write_schema
from retrodoe.api.model_file.withheld import (
    read_anova_rows,
    read_withheld,
    write_anova_rows,
    write_withheld,
)
from retrodoe.errors import RODError
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.cross_validation import HeldOut
from retrodoe.fitting.risks import Risks

__all__ = ["read_model", "save"]

PathLike = str | os.PathLike[str]


def save(model: FittedModel, path: PathLike, *, inputs: Iterable[PathLike] = ()) -> Path:
    arrays, held_out = Arrays(), model.held_out
    risks = held_out.risks if held_out else None
    withheld, summary, trends = model.withheld, model.row_summary, model.proportionality
    has_surface = not (withheld and withheld.lacks_surface)
    document = {
        "written_by": model.version,
        "n": model.n,
        "dropped": list(model.dropped.items()),
        "notes": model.notes,
        "cautions": model.warnings,
        "request": write_request(model.request),
        "settings": write_settings(model.settings),
        "schema": write_schema(model.outcome.pipeline.schema, arrays),
        "outcome": write_outcome(model.outcome, arrays, has_surface=has_surface),
        "r2": held_out and real(held_out.r2),
        "r2_within": held_out and held_out.within,
        "concordance": held_out and real(held_out.concordance),
        "proportionality": trends and write_proportionality(trends, arrays),
        "risks": risks and {"auc": real(risks.auc), "groups": arrays.add(risks.groups)},
        "inference": model.inference and write_inference(model.inference, arrays),
        "row_summary": write_row_summary(summary, arrays) if summary and has_surface else None,
        "variance": model.parts and write_parts(model.parts, arrays),
        "withheld": withheld and write_withheld(withheld, arrays),
        "anova_rows": write_anova_rows(model.anova_rows) if withheld else None,
    }
    container.write(path, document, arrays.stored, inputs)
    return Path(path)


def read_model(path: PathLike) -> FittedModel:
    version, document, arrays = container.read(path)
    try:
        return _model(Field(document, arrays), version)
    except RODError as error:
        raise RODError(f"'{path}' is not a valid model file: {error}") from None


def _model(root: Field, version: int) -> FittedModel:
    request = read_request(root["request"], version)
    schema = read_schema(root["schema"], request.formula, request.family)
    settings = read_settings(root["settings"], schema)
    has_cells = version < 3 or root["withheld"].value is None
    outcome = read_outcome(root["outcome"], schema, settings.order, version, has_cells=has_cells)
    model = FittedModel(
        request,
        settings,
        outcome,
        root["n"].whole(2),
        {reason.text(): count.whole() for reason, count in root["dropped"].pairs()},
        root["notes"].texts(),
        root["cautions"].texts(),
        root["written_by"].text(),
    )
    if version == 1:
        return model
    inference = root["inference"].optional(
        lambda entry: read_inference(entry, outcome.pipeline, version)
    )
    risks = root["risks"].optional(lambda r: Risks(r["auc"].real(), r["groups"].array(None, 3)))
    within = root["r2_within"].optional(lambda block: block.whole(0, len(schema.blocks) - 1))
    held_out = root["r2"].optional(lambda r2: HeldOut(r2.real(), risks, within))
    model = replace(model, held_out=held_out, inference=inference)
    if version > 2:
        summary = root["row_summary"].optional(lambda own: read_row_summary(own, outcome.pipeline))
        model = replace(model, row_summary=summary)
        model = replace(model, parts=root["variance"].optional(lambda own: read_parts(own, schema)))
    if schema.family.has_baseline:
        trends = root["proportionality"].optional(lambda own: read_proportionality(own, schema))
        held_out = held_out and replace(held_out, concordance=root["concordance"].real())
        model = replace(model, held_out=held_out, proportionality=trends)
    if has_cells:
        return model
    lacks_surface = root["outcome"]["estimate"].value is None
    return replace(
        model,
        withheld=read_withheld(root["withheld"], outcome.pipeline, lacks_surface),
        anova_rows=read_anova_rows(root["anova_rows"], outcome.pipeline),
    )
