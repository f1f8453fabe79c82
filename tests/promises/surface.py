"""The public surface of the mrlik that is imported, as lists of words under headings."""

import contextlib
import inspect
import io
import json

import mrlik as mr
from mrlik import cli
from mrlik.api.posterior import Posterior
from mrlik.data.summaries import cohort_data, marray_data
from mrlik.inference.jolly import analyse

REQUIRED = "required by "
"""Opens the headings whose lists may shrink but not grow. All the others may grow but not shrink."""

DOCUMENTED = {
    "Data": "as_sites captures freq histories marray notes period periods pool_periods pool_states select "
    "state_names summary time_covariates to_frame with_variables write",
    "Model": "chain derive design expected family fit given_capture given_first_event grid log_likelihood "
    "multimodal name names options parameters sample simulate",
    "Design": "matrix pims",
    "Fit": "aicc beta chat converged covariance covariance_of data delta derived design deviance edf effects "
    "estimate_chat expected given_history model n_beta n_eff name neg2loglik npar optima pearson predict "
    "probabilities profile rank real real_covariance save sd simulate warnings with_chat with_ci with_npar",
    "ModelSet": "anodev average average_derived best covariance_of delta failures fits lr_test save table "
    "with_chat with_ci with_criterion with_n_eff",
    "log_likelihood()": "beta_names",
    "sample()": "beta derived effects predict priors real sd to_arviz warnings",
    "Spec": "data models run",
    "Study": "gaps intervals occasions once recaptures samples sessions times",
    "Stratum": "labels real study",
    "cells": "by take",
    "gof()": "advice chat chat_without components overall remaining_chat tests",
    "pearson()": "df stat table",
    "estimate_chat()": "chat failed se",
    "variance_components()": "interval sd table",
    "resident_abundance()": "failed fits table",
    "analyse()": "tables",
}
"""The attributes that the manual names. Add to these as it grows."""

SPEC = """
format = 1
family = "cjs"
[data]
file = "birds.csv"
[[model]]
phi = "~ new"
[[model]]
p = 0
"""


def surface(scratch):
    """`scratch` is an empty folder to work in."""
    found = {}
    for module in (mr, mr.classic, mr.datasets, mr.plot, mr.families):
        found[f"names in {module.__name__}"] = sorted(module.__all__)
        for name in module.__all__:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for function in (marray_data, cohort_data, analyse):
        found |= _arguments(function.__name__, function)

    data = mr.Transient().simulate(mr.plan([200] * 4 + [0]), {"tau": 0.3, "phi": 0.8, "p": 0.5}, seed=1)
    data.write(scratch / "birds.csv")
    (spec := scratch / "birds.toml").write_text(SPEC)
    for kind, example in _examples(mr.load_spec(spec)).items():
        declared = getattr(example, "__dataclass_fields__", ())
        names = [name for name in DOCUMENTED[kind].split() if name in declared or hasattr(example, name)]
        found[f"attributes of {kind}"] = names
        for name in names:
            if inspect.isroutine(method := getattr(example, name, None)):
                found |= _arguments(f"{kind}.{name}", method)

    for name, command in cli.parser()._subparsers._group_actions[0].choices.items():
        flags = (flag for action in command._actions for flag in action.option_strings)
        found[f"flags of mrlik {name}"] = sorted(flags)
    for name, *flags in (["fit", "--json", "--profile"], ["gof", "--json"]):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.main([name, str(spec), *flags])
        found[f"keys of mrlik {name} --json"] = sorted(set(_keys(json.loads(printed.getvalue()))))
    return found


def _examples(spec):
    """Classes with no public name are reached as a user reaches them."""
    fit = spec.models[0].fit(spec.data)
    plan = mr.plan([80, 40, 40, 40], periods=[4] * 4)
    robust = mr.Robust(emigration="none").simulate(plan, {"S": 0.6, "p": 0.25}, seed=1)
    return {
        "Data": fit.data,
        "Model": fit.model,
        "Design": fit.design,
        "Fit": fit,
        "ModelSet": mr.compare([fit]),
        "log_likelihood()": fit.model.log_likelihood(fit.data),
        "sample()": Posterior,  # drawing one would take longer than all the rest
        "Spec": spec,
        "Study": fit.design.study,
        "Stratum": mr.families.Stratum,
        "cells": fit.design.study.intervals(),
        "gof()": mr.gof(fit.data),
        "pearson()": fit.pearson(),
        "estimate_chat()": fit.estimate_chat(),
        "variance_components()": mr.variance_components(
            [0.4, 0.7, 0.5, 0.8], [[0.001 * (i == j) for i in range(4)] for j in range(4)]
        ),
        "resident_abundance()": mr.resident_abundance(robust, replicates=0),
        "analyse()": analyse(fit.data),
    }


def _described(name, thing):
    if inspect.ismodule(thing) or thing in (mr.Data, mr.Fit, mr.ModelSet):  # users never construct these
        return {}
    if thing in (mr.families.Study, mr.families.Stratum):
        return {}
    if inspect.isclass(thing) and issubclass(thing, Exception):
        bases = (base.__name__ for base in thing.__mro__ if base.__module__ == "builtins")
        return {f"bases of {name}": list(bases)}
    if hasattr(thing, "family"):
        words = [f"family={thing.family}", *thing.names, *thing.options]
        for option, choices in thing.options.items():
            if not callable(choices):
                words += [f"{option}={choices[0]} by default", *(f"{option}={one}" for one in choices[1:3])]
        return {f"declarations of {name}": words}
    return _arguments(name, thing)


def _arguments(name, function):
    """A caller may rely on an argument's name, on its position, and on being able to leave it out."""
    words, required = [], []
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            words.append("*" if argument.kind is argument.VAR_POSITIONAL else "**")
            continue
        if argument.kind is not argument.KEYWORD_ONLY:
            words.append(f"{position}: {argument.name}")
        if argument.kind is not argument.POSITIONAL_ONLY:
            words.append(f"{argument.name}=")
        if argument.default is argument.empty:
            required.append(argument.name)
    return {f"arguments of {name}": words, REQUIRED + name: required}


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")
