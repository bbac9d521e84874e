"""Every public function and method is documented in full, and its examples give what they show."""

import doctest
import functools
import inspect
import io
import re

import matplotlib
import pytest

import retrodoe as rod
from retrodoe.present.plots import GroupPlots, Plots


def public():
    """Each public function, class, method and property, by name."""
    found = {name: getattr(rod, name) for name in dir(rod) if name[0] != "_"}
    found |= {f"datasets.{name}": getattr(rod.datasets, name) for name in rod.datasets.__all__}
    found |= {"Plots": Plots, "GroupPlots": GroupPlots}
    for name, item in found.items():
        if callable(item):
            yield name, item
        for base in reversed(item.__mro__) if inspect.isclass(item) else ():
            if base.__module__.startswith("retrodoe."):
                for member, value in vars(base).items():
                    is_code = inspect.isfunction(value) or hasattr(value, "__get__")
                    if is_code and not member.startswith("_") and not is_generated(member):
                        yield f"{name}.{member}", value


def is_generated(member):
    """scikit-learn adds these to an estimator."""
    return re.fullmatch(r"set_\w+_request", member)


PUBLIC = dict(public())
WITH_EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]
MADE_BY_USERS = (rod.Survey, rod.RODRegressor, rod.RODClassifier)


def faults(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""), flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    if not parts[0].strip():
        yield "no summary"
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return
    if ">>>" not in sections.get("Examples", ""):
        yield "no Examples"
    if inspect.isclass(item) and item not in MADE_BY_USERS:
        return
    signature = inspect.signature(item)
    if not inspect.isclass(item) and signature.return_annotation and "Returns" not in sections:
        yield "no Returns"
    described = re.findall(r"^(\S.*?)(?: : .*)?\n {4}\S", sections.get("Parameters", ""), re.M)
    described = {name.strip(" *") for names in described for name in names.split(",")}
    taken = signature.parameters.keys() - {"self", "misspelt"}
    yield from (f"'{name}' is not under Parameters" for name in sorted(taken - described))
    yield from (f"'{name}' is not a parameter" for name in sorted(described - taken))


def test_no_docstring_leaves_anything_out():
    assert {"fit", "Fit.anova", "Fit.r2", "Groups.report", "datasets.simulate"} <= PUBLIC.keys()
    assert [f"{name}: {fault}" for name, item in PUBLIC.items() for fault in faults(item)] == []


def test_each_omission_is_seen():
    def function(new, level) -> float:
        """Parameters
        ----------
        old, level : float
            Described.
        """

    assert list(faults(function)) == [
        "no summary",
        "no Examples",
        "no Returns",
        "'new' is not under Parameters",
        "'old' is not a parameter",
    ]


def shared(function):
    """Most examples start from the same few fits, which are immutable and so are made once."""
    cached = functools.cache(function)

    @functools.wraps(function)
    def call(*args, **options):
        is_plain = all(isinstance(value, str) for value in (*args, *options.values()))
        return (cached if is_plain else function)(*args, **options)

    return call


SHARED = {name: shared(getattr(rod, name)) for name in ("fit", "fit_by")}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for entry, function in SHARED.items():
        monkeypatch.setitem(vars(rod), entry, function)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    runner, log = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), io.StringIO()
    try:
        failed = runner.run(examples, out=log.write).failed
    finally:
        pytest.importorskip("matplotlib.pyplot").close("all")
    assert not failed, log.getvalue()
