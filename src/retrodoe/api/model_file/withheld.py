"""What a model file without cells has in their place."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from retrodoe.analysis.support import COLUMNS, LATTICE
from retrodoe.api.model import Withheld
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.pipeline import Digest, Estimate, Pipeline
from retrodoe.fitting.pure_error import Row
from retrodoe.lattice.tables import Term


def write_withheld(withheld: Withheld, arrays: Arrays) -> dict[str, Any]:
    return {
        "support": [arrays.add(withheld.support[name].to_numpy()) for name in COLUMNS],
        "outlying_pairs": withheld.outlying_pairs,
        "warnings": withheld.warnings,
    }


def read_withheld(field: Field, pipeline: Pipeline, lacks_surface: bool) -> Withheld:
    index = pd.Index([*map(pipeline.name_of, pipeline.terms), LATTICE], name="term")
    columns = zip(COLUMNS, field["support"].items(len(COLUMNS)), strict=True)
    return Withheld(
        support=pd.DataFrame({n: one.array(len(index), finite=False) for n, one in columns}, index),
        outlying_pairs=_read_terms(field["outlying_pairs"], pipeline),
        warnings=field["warnings"].texts(),
        lacks_surface=lacks_surface,
    )


def write_anova_rows(rows: Sequence[Row]) -> list[Any]:
    return [(name, int(df), real(square)) for name, df, square in rows]


def read_anova_rows(field: Field, pipeline: Pipeline) -> tuple[Row, ...]:
    rows = (entry.items(3) for entry in field.items(len(pipeline.schema.all_blocks) + 2))
    return tuple((name.text(), df.whole(0, 2**999), square.real()) for name, df, square in rows)


def write_digest(digest: Digest, arrays: Arrays) -> dict[str, Any]:
    """Without its estimate."""
    df, square = digest.pure_error
    return {
        "absent_blocks": arrays.add(digest.absent_blocks),
        "pure_error": (int(df), real(square)),
        "error_square": real(digest.error_square),
        "is_orthogonal": digest.is_orthogonal,
        "has_one_variance": digest.has_one_variance,
        "observed_mass": digest.observed_mass,
        "unseen": digest.unseen,
        "smoothed_squares": arrays.add(digest.smoothed_squares),
    }


def read_digest(field: Field, pipeline: Pipeline, estimate: Estimate) -> Digest:
    df, square = field["pure_error"].items(2)
    return Digest(
        estimate=estimate,
        absent_blocks=field["absent_blocks"].array(pipeline.rule.lattice.block_columns, None),
        pure_error=(df.whole(), square.real()),
        error_square=field["error_square"].real(),
        is_orthogonal=field["is_orthogonal"].flag(),
        has_one_variance=field["has_one_variance"].flag(),
        observed_mass=field["observed_mass"].finite(),
        unseen=tuple(_read_terms(field["unseen"], pipeline)),
        smoothed_squares=field["smoothed_squares"].positive(len(pipeline.terms), or_zero=True),
    )


def _read_terms(field: Field, pipeline: Pipeline) -> list[Term]:
    terms = [entry.wholes(0, len(pipeline.axes) - 1) for entry in field.items()]
    field.require(set(terms) <= set(pipeline.terms), "must list retained terms")
    return terms
