"""The R package's half in Python: R's columns in; plain columns and R's words out.

It is shipped with one version of retrodoe, and so may use that version's inner modules.
"""

import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import retrodoe as rod
from retrodoe.api.view import view_of
from retrodoe.data.imputations.long_form import IDENTIFIERS, MARKERS
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import summarise

VERSION = rod.__version__
BOOKKEEPING = [*MARKERS, *IDENTIFIERS]  # columns by which stacked imputations are known

Column = dict[str, Any]

# Text in single quotes is the user's, and stays as it is.
_QUOTED = r"(?<!\w)'(?:[^']|(?<=\w)'(?=\w))*'(?!\w)"
_LITERAL = rf'{_QUOTED}|"[^"]*"'
_RESTORE = "rod_restore(fit, data)"
_IN_R = {
    rf" \(--(?:{_LITERAL}|[^()])*\)|(?<=[)=]) or (?:rod predict )?--[a-z-]+": "",
    rf" / --[a-z-]+(?: (?:{_QUOTED}|\S*[^\s.,)]))?": "",
    r"Survey\(lonely=\)": "options(survey.lonely.psu = )",
    r', "adjust" (\([^)]*\)) or "merge" \([^)]*\)': r' or "adjust" \1',
    r"(?:design=)?Survey\(clusters=('[^']*'|\.\.\.|)\)": r"clusters=\1",
    r"Survey\(clusters='([^']*)', fpc=": r"svydesign(ids=~\1, fpc=",
    r"rod\.load\(path, data=[^)]*\)": _RESTORE,
    r"(?<=made from) as data=": f" to {_RESTORE}",
    r"Pass data=": f"Use {_RESTORE}",
    r"(?<=[ae] )model file": "saved fit",
    r"save the fit with cells=": "fit with cells=",
    r"\bwhere=": "subset=",
    r"\bC\(": "factor(",
    r"\bplot\.(\w+)": r'plot(fit, "\1")',
    r"(?<= )(effect|survival|proportionality)\((?=\)|\w+=)": r"rod_\1(",
    r"\ba dict\b": "a named list",
    r"data\.loc\[.*\]": "data[rep(seq_len(nrow(data)), counts), ]",
    r"\bTrue\b": "TRUE",
    r"\bFalse\b": "FALSE",
    r"\bNone\b(?! [a-z])": "NULL",
}


def _outside_quotes(text: str, pattern: str, new: Callable[[re.Match[str]], str]) -> str:
    def either(match: re.Match[str]) -> str:
        return match["quoted"] or new(match)

    return re.sub(f"(?:{pattern})|(?P<quoted>{_QUOTED})", either, text)


def _as_r_list(match: re.Match[str]) -> str:
    def part(token: re.Match[str]) -> str:
        if key := token["key"]:
            return f"{key[1:-1] if key[1:-1].isidentifier() else key} = "
        brackets = {"{": "list(", "}": ")", "[": "c(", "]": ")"}
        return brackets.get(token[0], token[0])

    return re.sub(rf"(?P<key>{_LITERAL}): |{_LITERAL}|[][{{}}]", part, match[0])


def in_r(message: str) -> str:
    """A message with R's arguments in place of Python's and the command's."""
    for old, new in _IN_R.items():
        message = _outside_quotes(message, old, lambda match, new=new: match.expand(new))
    collection = rf"\{{(?:{_LITERAL}|[^{{}}])*\}}|(?<=[ =])\[(?:{_LITERAL}|[^][])*\]"
    message = _outside_quotes(message, collection, _as_r_list)
    message = _outside_quotes(message, r"(?<=[a-z])=(?=[\s,]|\.(?!\.)|$)", lambda _: " =")
    return _outside_quotes(message, r"(?<=[a-z])=(?!=)", lambda _: " = ")


def attempt(name: str, arguments: list[Any]) -> dict[str, Any]:
    """Call a function of this module. R makes conditions of what it warns of or raises."""
    value = error = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rod.RODWarning)
        try:
            value = globals()[name](*arguments)
        except (rod.RODError, OSError) as refusal:
            error = in_r(str(refusal))
        except Exception as fault:
            error = f"{type(fault).__name__}: {fault}"
    said = dict.fromkeys(in_r(str(warning.message)) for warning in caught)
    return {"value": value, "error": error, "warnings": list(said)}


@dataclass(frozen=True)
class Session:
    """What lasts only as long as the R process. saveRDS cannot see into it."""

    fit: rod.Fit
    from_r: Any = None  # the formula's environment and the data


def _plain(value: Any) -> Any:
    """R writes 8 for a count, and NULL or c() for an empty vector in a list."""
    if isinstance(value, dict):
        return {key: [] if item is None else _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, Session):
        return value.fit
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _options(given: dict[str, Any] | list[Any]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in dict(given).items()}


def _series(column: Column) -> Any:
    values = np.array(column["values"])
    if column["kind"] == "factor":
        return pd.Categorical.from_codes(values, column["levels"], column["ordered"])
    if column["kind"] == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if column["kind"] == "integer64":
        whole = values.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if column["kind"] == "seconds":
        return np.where(np.isfinite(values), np.round(values * 1e6), np.nan).astype("M8[us]")
    return values


def _frame(columns: dict[str, Column]) -> pd.DataFrame:
    frame = pd.DataFrame({name: _series(own) for name, own in columns.items()}, copy=False)
    frame.attrs["labels"] = {name: own["label"] for name, own in columns.items() if own["label"]}
    frame.attrs["value_labels"] = {
        name: {code: label for code, label in zip(*own["coded"], strict=True) if code == code}
        for name, own in columns.items()
        if own["coded"]
    }
    return frame


def _data(tables: list[dict[str, Column]]) -> Any:
    return list(map(_frame, tables)) if tables[1:] else _frame(tables[0])


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _column(series: pd.Series) -> Column:
    series = series.infer_objects()
    if series.dtype.kind == "M":
        seconds = (series - pd.Timestamp(0)) / pd.Timedelta(seconds=1)
        return {"kind": "seconds", "values": seconds.to_numpy(float)}
    if series.dtype.kind in "iuf":
        return {"kind": "number", "values": series.to_numpy(float)}
    if series.dtype.kind == "b":
        return {"kind": "logical", "values": series.to_numpy(bool)}
    texts = list(map(_text, series))
    return {"kind": "text", "values": texts, "missing": series.isna().to_numpy(bool)}


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    """A named index becomes the first columns."""
    names = [name for name in frame.index.names if name is not None]
    keys = [(name, frame.index.get_level_values(name).to_series()) for name in names]
    columns = [*keys, *frame.items()]
    return {
        "names": [_text(name) for name, _ in columns],
        "columns": [_column(series) for _, series in columns],
        "notes": [in_r(note) for note in frame.attrs.get("notes", ())],
        "icc": frame.attrs.get("icc"),
    }


def fit(formula: str, tables: list[Any], design: Any, options: Any, from_r: Any) -> Session:
    survey = None if design is None else rod.Survey(**design)
    return Session(rod.fit(formula, _data(tables), design=survey, **_options(options)), from_r)


def model_file(session: Session, cells: bool) -> bytearray:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cells=True")  # said if the file is ever opened
        return bytearray(session.fit.save(Path(folder, "fit.rod"), cells).read_bytes())


def load(content: bytearray, tables: list[Any] | None = None, from_r: Any = None) -> Session:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.rod")
        path.write_bytes(content)
        return Session(rod.load(path, data=tables and _data(tables)), from_r)


def text(session: Session, formula: str) -> str:
    summary = summarise(view_of(session.fit), TableOptions())
    return replace(
        summary,
        heading=summary.heading.replace(session.fit.formula, formula),
        notes=[in_r(note) for note in summary.notes],
        warnings=[in_r(warning) for warning in summary.warnings],
    ).text()


def facts(session: Session) -> dict[str, Any]:
    own = session.fit
    return {
        "r.squared": own.r2,
        "concordance": own.concordance,
        "dispersion": own.dispersion,
        "family": own.family,
        "nimp": own.imputations or np.nan,
        "nobs": own.n,
    }


def table(session: Session, method: str, names: list[str], options: Any) -> dict[str, Any]:
    return _table(getattr(session.fit, method)(*names, **_options(options)))


def by_row(session: Session, method: str, new: dict[str, Column], options: Any) -> Any:
    found = getattr(session.fit, method)(_frame(new), **_options(options))
    if not isinstance(found, pd.DataFrame):
        return found
    if found.columns.nlevels > 1:  # a rating's limits, which get a row for each category
        found = found.set_axis(found.index + 1).stack(future_stack=True)
        found = found.rename_axis(["row", "category"])
    return _table(found)


def optimum(session: Session, options: Any) -> dict[str, Any]:
    best = session.fit.optimum(**_options(options))
    return {
        "setting": _table(pd.DataFrame([best.setting.to_dict()])),
        "range": _table(best.range),
        **{name: getattr(best, name) for name in ("value", "low", "high")},
        "notes": [in_r(note) for note in best.notes],
        "text": repr(best),
    }


def report(session: Session, path: str, options: Any) -> None:
    session.fit.report(path, **_options(options))


def draw(session: Session, kind: str, names: list[str], options: Any, canvas: Any) -> None:
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            axes = getattr(session.fit.plot, kind)(*names, **_options(options))
            figure = np.ravel(axes)[0].figure
            if canvas["inches"]:
                figure.set_size_inches(canvas["inches"])
            figure.savefig(canvas["path"], dpi=canvas["dpi"])
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
