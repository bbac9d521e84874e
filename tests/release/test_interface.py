"""Every released name, argument and flag. A file in interface/ lists what its release added."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
from inputs.common import table

import retrodoe as rod
from retrodoe.cli.app import app

RELEASES = sorted(Path(__file__).with_name("interface").glob("*.json"))


def arguments(function):
    """Those that can be given by position, in order; and all defaults by name."""
    named = [p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "defaults": {
            p.name: "required" if p.default is p.empty else repr(p.default)
            for p in named
            if p.kind != p.VAR_POSITIONAL
        },
    }


def flags(command):
    def default(p):
        takes = "switch" if getattr(p, "is_flag", False) else "many" if p.multiple else "one"
        return "required" if p.required else f"{takes}, {p.to_info_dict()['default']!r}"

    return {
        "positional": [p.name for p in command.params if p.param_type_name == "argument"],
        "defaults": {
            flag: default(p) for p in command.params for flag in (*p.opts, *p.secondary_opts)
        },
    }


def members(kind):
    if dataclasses.is_dataclass(kind):
        yield from ((field.name, None) for field in dataclasses.fields(kind))
    for name in dir(kind):
        if not name.startswith("_") or name == "__call__":
            member = getattr(kind, name)
            yield name, arguments(member) if inspect.isfunction(member) else None


def interface():
    groups = rod.fit_by("y ~ a", table(), by="g", levels=2, completion="main")
    kinds = {name: getattr(rod, name) for name in ("Fit", "Groups", "Projection", "Comparison")}
    kinds |= {"Optimum": rod.Optimum, "Plan": rod.Plan, "Survey": rod.Survey}
    kinds |= {"Fit.plot": type(groups.pooled.plot), "Groups.plot": type(groups.plot)}
    found = {f"{kind}.{name}": got for kind in kinds for name, got in members(kinds[kind])}
    for prefix, module in (("", rod), ("datasets.", rod.datasets)):
        for name in module.__all__:
            value = getattr(module, name)
            found[prefix + name] = arguments(value) if inspect.isfunction(value) else None
    found["Survey"] = arguments(rod.Survey)
    for estimator in (rod.RODRegressor, rod.RODClassifier):
        found[estimator.__name__] = arguments(estimator)
        for name in ("fit", "predict"):
            found[f"{estimator.__name__}.{name}"] = arguments(getattr(estimator, name))
    found["rod"] = flags(app)
    return found | {f"rod {name}": flags(own) for name, own in app.commands.items()}


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_no_name_has_gone(released, today):
    assert released.keys() - today.keys() == set()
    assert [name for name in released if released[name] is None and today[name]] == []


def test_every_call_still_means_the_same(released, today):
    for name, then in released.items():
        if then is not None:
            now = today[name]
            assert now["positional"][: len(then["positional"])] == then["positional"], name
            kept = {key: now["defaults"].get(key) for key in then["defaults"]}
            for key in kept.keys() & {"family", "--family"}:
                if "gaussian" in then["defaults"][key]:  # "auto" differs only in what was refused
                    kept[key] = kept[key].replace("auto", "gaussian")
            assert kept == then["defaults"]
            added = now["defaults"].keys() - then["defaults"].keys()
            assert not [key for key in added if now["defaults"][key] == "required"], name
