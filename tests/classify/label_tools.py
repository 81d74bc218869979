import scan
from scan._classify.outcomes import Reason, Regime


def model(kind, parameters, state, equations, **tables):
    key = "next" if kind == "map" else "rates"
    return scan.Model.from_dict(kind=kind, parameters=parameters, state=state, **{key: equations}, **tables)


def regimes(results):
    return [Regime(code).name.lower() for code in results["regime"].values.ravel()]


def reasons(results):
    return [Reason(code).name.lower() for code in results["reason"].values.ravel()]


def extinct(results):
    names = results["extinct"].attrs["flag_meanings"].split()
    return {name for bit, name in enumerate(names) if int(results["extinct"]) >> bit & 1}


def without_logs(name):
    from scan._model.load import load_model

    return scan.Model.from_toml(load_model(name).text.replace("log = true", "log = false"))
