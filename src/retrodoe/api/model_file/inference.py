"""The model file's draws, from which a loaded fit gives intervals and tests without its rows."""

from typing import Any

from retrodoe.analysis.uncertainty import Stored, StoredErrors, StoredImputations
from retrodoe.api.model_file import format_2
from retrodoe.api.model_file.averaged import read_averaged, write_averaged
from retrodoe.api.model_file.linearised import read_linearised, write_linearised
from retrodoe.fields import Arrays, Field
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.model.averaged import AveragedInference


def write_inference(found: Stored, arrays: Arrays) -> dict[str, Any]:
    if isinstance(found, StoredImputations):
        return {"kind": "imputed", "each": [write_inference(one, arrays) for one in found.each]}
    if isinstance(found, StoredErrors):
        return write_linearised(found, arrays)
    return write_averaged(found, arrays)


def read_inference(field: Field, pipeline: Pipeline, version: int) -> Stored:
    if isinstance(pipeline, ImputedPipeline):
        return _read_imputations(field, pipeline, version)
    blocks = field["block_coefficients"].array(pipeline.rule.lattice.block_columns, None)
    field.require(blocks.shape[1], "has no draws")
    field["design_df"].require(field["design_df"].real() >= 1, "must be 1 or more")
    if field["kind"].choice(("linearised", "averaged")) == "linearised":
        return read_linearised(field, pipeline, blocks, version)
    return (format_2.read_averaged if version == 2 else read_averaged)(field, pipeline, blocks)


def _read_imputations(field: Field, pipeline: ImputedPipeline, version: int) -> StoredImputations:
    field["kind"].choice(("imputed",))
    entries = zip(field["each"].items(len(pipeline.imputations)), pipeline.imputations, strict=True)
    each = [read_inference(entry, one, version) for entry, one in entries]
    sizes = {
        (getattr(one.ways.scores, "shape", None), one.mean_squares.shape)
        for one in each
        if isinstance(one, AveragedInference)
    }
    alike = len(set(map(type, each))) == 1 and len(sizes) <= 1
    field["each"].require(alike, "must all be of one kind and size")
    return StoredImputations(tuple(each))
