"""The parameters and distributions in a JMT file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

DISABLED = "disabled"


def kind(element: Element | None) -> str:
    return "" if element is None else element.get("classPath", "").rpartition(".")[2]


def named(parent: Element | None, name: str) -> Element | None:
    return None if parent is None else next((own for own in parent if own.get("name") == name), None)


def text(element: Element | None, default: str = "") -> str:
    return default if element is None else (element.findtext("value") or default).strip()


def by_class(parameter: Element | None, classes: Sequence[str]) -> dict[str, Element]:
    """Each entry follows the name of its class; without names, they are in the order of the classes."""
    found, name = dict[str, Element](), None
    for own in [] if parameter is None else parameter:
        if own.tag == "refClass":
            name = (own.text or "").strip()
        elif name or len(found) < len(classes):
            found[name or classes[len(found)]], name = own, None
    return found


def time_of(strategy: Element | None) -> tuple[Any, str]:
    """A time as Sojourn writes it, and what differs from the original. It is `None` if nothing can stand in."""
    if strategy is None or kind(strategy).startswith("Disabled") or text(strategy) == "null":
        return DISABLED, ""
    if kind(strategy).startswith("Zero"):
        return 0, ""
    if kind(strategy) not in ("ServiceTimeStrategy", "Reneging") or len(strategy) < 2:
        return None, f"its time is of the kind {kind(strategy).removesuffix('Strategy')}"
    family, given = kind(strategy[0]).removesuffix("Distr"), strategy[1]
    try:
        if family == "PhaseType":
            return _phase_type(given), "its phase-type time keeps only its mean and variability"
        numbers = {own.get("name", ""): float(text(own)) for own in given if kind(own) in ("Double", "Long", "Integer")}
        time = _known(family, numbers)
    except (ValueError, KeyError, ArithmeticError, IndexError, np.linalg.LinAlgError):
        return None, f"its {family} time has parameters that make no sense"
    if time is None or not all(math.isfinite(own) for own in numbers.values()):
        return None, f"its time is of the kind {family}"
    return time, "its Pareto time became a table with the same mean and a shorter tail" * (family == "Pareto")


def mean_of(time: Any) -> float:
    """Of one that `time_of` has returned."""
    if not isinstance(time, dict):
        return float(time)
    if time["dist"] == "uniform":
        return float(time["min"] + time["max"]) / 2
    if time["dist"] == "two_phase":
        return float(time["first"] + time["onward"] * time["second"])
    return float(np.average(time["values"], weights=time["weights"]) if time["dist"] == "table" else time["mean"])


def _known(family: str, parameters: dict[str, float]) -> Any:
    """The time as a project writes it; `None` for a family that has no counterpart."""
    convert = _CONVERTERS.get(family)
    return convert(parameters) if convert else None


def _with_spread(name: str, mean: float, scv: float) -> dict[str, Any]:
    return {"dist": name, "mean": _tidy(mean), "scv": _tidy(scv)}


def _two_phase(first_rate: float, second_rate: float, onward: float) -> dict[str, Any]:
    return {
        "dist": "two_phase",
        "first": _tidy(1 / first_rate),
        "second": _tidy(1 / second_rate),
        "onward": _tidy(onward),
    }


def _weibull(p: dict[str, float]) -> dict[str, Any]:
    first, second = (math.gamma(1 + power / p["r"]) for power in (1, 2))
    return _with_spread("weibull", p["alpha"] * first, second / first**2 - 1)


def _hyperexponential(p: dict[str, float]) -> dict[str, Any]:
    """The slow branch is the fast one followed, with some chance, by a slow phase."""
    (slow, share), (fast, _) = sorted([(p["lambda1"], p["p"]), (p["lambda2"], 1 - p["p"])])
    return _two_phase(fast, slow, share * (1 - slow / fast))


def _pareto(p: dict[str, float]) -> dict[str, Any] | None:
    """A table of the means of its slices; `None` if it has no mean."""
    if not p["alpha"] > 1:
        return None
    tails = np.r_[np.linspace(1, 0.1, 46), np.geomspace(0.09, 1e-9, 80), 0]
    weights = -np.diff(tails)
    parts = -np.diff(tails ** (1 - 1 / p["alpha"])) * p["k"] * p["alpha"] / (p["alpha"] - 1)
    return {"dist": "table", "values": list(map(_tidy, parts / weights)), "weights": list(map(_tidy, weights))}


_CONVERTERS: dict[str, Callable[[dict[str, float]], Any]] = {
    "Deterministic": lambda p: p["t"],
    "Exponential": lambda p: {"dist": "exponential", "mean": _tidy(1 / p["lambda"])},
    "Erlang": lambda p: {"dist": "erlang", "mean": _tidy(p["r"] / p["alpha"]), "phases": int(p["r"])},
    "Gamma": lambda p: _with_spread("gamma", p["alpha"] * p["beta"], 1 / p["alpha"]),
    "Lognormal": lambda p: _with_spread(
        "lognormal", math.exp(p["mu"] + p["sigma"] ** 2 / 2), math.expm1(p["sigma"] ** 2)
    ),
    "Weibull": _weibull,
    "Uniform": lambda p: {"dist": "uniform", "min": p["min"], "max": p["max"]},
    "Normal": lambda p: {"dist": "normal", "mean": p["mean"], "std": p["standardDeviation"]},
    "Coxian": lambda p: _two_phase(p["lambda0"], p["lambda1"], 1 - p["phi0"]),
    "HyperExp": _hyperexponential,
    "Pareto": _pareto,
}
"""By JMT's name of the family. Each takes the parameters by JMT's names."""


def _phase_type(given: Element) -> dict[str, Any]:
    start, rates = ([float(value.text or "") for value in part.iter("value")] for part in given[:2])
    stays = np.linalg.inv(-np.reshape(rates, (len(start), len(start))))
    mean = float(np.sum(start @ stays))
    return {"dist": "gamma", "mean": _tidy(mean), "scv": _tidy(2 * float(np.sum(start @ stays @ stays)) / mean**2 - 1)}


def _tidy(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return float(f"{value:.12g}")
