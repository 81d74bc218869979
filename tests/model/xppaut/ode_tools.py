"""Files from one line of text, and their translations at work without a compiler."""

import warnings

import numpy as np

from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.engine.settings import Settings
from scan._model import graph
from scan._model.xppaut.translation import translated_model
from scan._run.request.checking import make_spec


def translate(text):
    """The model and its warnings. ` ;; ` stands for a new line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = translated_model(text.replace(" ;; ", "\n"))
    return model, "\n".join(str(warning.message) for warning in caught)


def quiet(text):
    model, warned = translate(text)
    assert not warned
    return model


def at_start(model, nodes, t=0.0, **params):
    point = make_spec(model, params=params).points_at([0])
    inputs = {"param": point.parameters[:, 0], "state": point.initial[:, 0], "time": [t]}
    return np.array(graph.evaluate(list(nodes), inputs), dtype=float)


def equations(model, t=0.0, **params):
    return at_start(model, make_spec(model, params=params).binding.system.equations, t, **params)


def year(model, **params):
    return at_start(model, [model._system.year], **params)[0]


def course(model, ticks, step=None, **params):
    """Each quantity after every year, or step of a flow or delay equation."""
    spec = make_spec(model, params=params, settings=Settings("numpy", step=step)).resolved()
    series = time_series(Engine(spec.binding.system, spec.settings), spec.points_at([0]), 0, ticks + 1)[1]
    return {name: values[:, 0] for name, values in series.items()}
