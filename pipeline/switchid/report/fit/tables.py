"""A fit's tables, as text cells, for the terminal, the notebook and the page alike."""

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from switchid.assessment.holdout import Holdout
from switchid.assessment.scored_run import rms_error
from switchid.assessment.scores import FAR, Part
from switchid.core.arrays import Floats
from switchid.core.digits import figure
from switchid.core.guard import Guard
from switchid.core.metrics import bfr
from switchid.core.model import Model
from switchid.core.parameter import Parameter
from switchid.core.response import static_gain
from switchid.core.results import Estimate
from switchid.core.uncertainty import Uncertainty
from switchid.dynamics.running.automaton import switches_by_guards_alone
from switchid.report.fit.quantities import dwell_times, resting_output

NONE = "–"
_STRONG, _MOST_PAIRS = 0.9, 8
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, error: float = math.nan) -> str:
    """Write ``value ± error``, with as many digits as the error warrants."""
    if math.isnan(value):
        return NONE
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return figure(value)
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    return f"{float(f'{value:.{min(max(digits, 2), 8)}g}'):.8g} ± {float(f'{error:.2g}'):g}"


def percent(value: float, sign: str = "") -> str:
    """Near 100, the digits after the nines are what differs."""
    if not abs(value) < 1e4:
        return NONE if math.isnan(value) else "diverges"
    return f"{value:.{4 if 99.9 < value < 100 else 2}f} {sign}".rstrip()


def score_table(parts: Sequence[Part]) -> pd.DataFrame:
    kinds = {
        "bfr": "free run along decoded modes",
        "prediction_bfr": "causal prediction, 1 step",
        "prediction_10_bfr": f"causal prediction, {FAR} steps",
    }
    if parts[0].runs:
        kinds = {"free_run_bfr": "free run from the inputs alone"} | kinds
    model = parts[0].estimates[0].model
    if model.states and parts[0].runs:
        kinds["bfr"] = "the same from the estimated first state"
    elif switches_by_guards_alone(model):
        del kinds["bfr"]
    titles = {"model": "this model", "one_mode": "one mode", "last_sample": "last sample held"}
    rows = [
        {"data": part.name, "BFR [%] of": kind}
        | {titles[who]: percent(getattr(scores, key)) for who, scores in part.scores.items()}
        for part, (key, kind) in product(parts, kinds.items())
    ]
    return pd.DataFrame(rows).fillna(NONE)


def holdout_table(holdout: Holdout, model: Model) -> pd.DataFrame:
    ways = {
        "simulation from the inputs alone": holdout.simulated,
        f"causal prediction, {holdout.horizon} step(s)": holdout.predicted,
    }
    rows = [
        [way, percent(bfr(holdout.y, y_model)), *map(number, rms_error(holdout.y, y_model))]
        for way, y_model in ways.items()
    ]
    errors = (f"RMS error of {channel.label}" for channel in model.outputs)
    return pd.DataFrame(rows, columns=[f"{len(holdout.t):,} held-out rows", "BFR [%]", *errors])


def candidate_table(candidates: pd.DataFrame) -> pd.DataFrame:
    rows = [
        [
            *(str(row[key]) for key in ("method", "modes", "order")),
            percent(row["holdout_bfr"]),
            "given" if row["along_given_modes"] else "",
            NONE if math.isnan(row["bic"]) else f"{row['bic']:.1f}",
            row["note"],
        ]
        for row in candidates.to_dict("records")
    ]
    titles = ["candidate", "modes", "order", "held-out BFR [%]", "its modes", "BIC", "note"]
    return _without_blank_columns(pd.DataFrame(rows, columns=titles))


def error_table(parts: Sequence[Part]) -> pd.DataFrame:
    model = parts[0].estimates[0].model
    rows = [
        {"output": channel.label}
        | {
            f"{part.name}{suffix}": number(part.scores[who].prediction_rmse[index])
            for part in parts
            for who, suffix in (("model", ""), ("one_mode", ", one mode"))
            if who in part.scores
        }
        for index, channel in enumerate(model.outputs)
    ]
    return pd.DataFrame(rows)


def parameter_table(model: Model) -> pd.DataFrame:
    rows = [
        [
            p.name,
            _to_its_error(p.value, p.error),
            p.unit,
            _error_cell(p.error),
            _interval(p),
            p.note,
        ]
        for p in model.parameters
    ]
    titles = ["parameter", "value", "unit", "standard error", "95 % interval", "note"]
    return _without_blank_columns(pd.DataFrame(rows, columns=titles))


def _to_its_error(value: float, error: float) -> str:
    return number(value, error).partition(" ±")[0]


def _error_cell(error: float) -> str:
    return f"{float(f'{error:.2g}'):.8g}" if math.isfinite(error) else NONE


def _interval(parameter: Parameter) -> str:
    if math.isnan(parameter.low):
        return NONE
    return " to ".join(
        _to_its_error(end, parameter.error) for end in (parameter.low, parameter.high)
    )


def correlation_table(correlations: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the pairs of parameters that correlate most strongly."""
    pairs = [(a, b, correlations.loc[a, b]) for a, b in combinations(correlations.index, 2)]
    strong = sorted((pair for pair in pairs if abs(pair[2]) >= _STRONG), key=lambda p: -abs(p[2]))
    rows = [[f"{a} and {b}", f"{value:+.3f}"] for a, b, value in strong[:_MOST_PAIRS]]
    return pd.DataFrame(rows, columns=["strongly correlated errors", "correlation"])


def noise_table(model: Model) -> pd.DataFrame:
    """The measurement noise, with a row for each mode if their levels differ."""
    scales = model.noise_scale
    modes = dict(enumerate(scales)) if np.ptp(scales) else {"all": scales[0]}
    rows = [[str(mode), *map(number, scale * model.noise_std)] for mode, scale in modes.items()]
    return pd.DataFrame(rows, columns=["mode", *(f"noise σ of {y.label}" for y in model.outputs)])


def pole_table(model: Model, uncertainty: Uncertainty | None, span: float) -> pd.DataFrame:
    """A row for each real pole or pair. ``span`` is the length of the record."""
    poles = model.poles()
    real_se, imaginary_se = (
        uncertainty.poles() if uncertainty else np.full((2, *poles.shape), np.nan)
    )
    rows = []
    for at in zip(*np.nonzero(poles.imag >= 0), strict=True):
        pole = complex(poles[at])
        slow = abs(pole.real) * span < 1
        remark = "slower than the record" if slow else "unstable" if pole.real > 0 else ""
        lag = (-1 / pole.real, real_se[at] / pole.real / pole.real) if pole.real < 0 else (np.nan,)
        rows.append(
            {
                "mode": str(at[0]),
                "pole, real": number(pole.real, real_se[at]),
                "imaginary (±)": number(pole.imag, imaginary_se[at]) if pole.imag else NONE,
                "time constant": number(*lag),
                "damping": number(-pole.real / abs(pole)) if pole.imag else NONE,
                "remark": "near an integrator" if abs(pole) * span < 1 else remark,
            }
        )
    return _without_blank_columns(pd.DataFrame(rows))


def gain_table(model: Model, uncertainty: Uncertainty | None) -> pd.DataFrame:
    """Each path's transfer function and static gain. An unstable mode settles to nothing."""
    numerators, denominators = model.transfer_function()
    gains = static_gain(model.A, model.B, model.C, model.D)
    errors = uncertainty.standard_error(static_gain) if uncertainty else gains * np.nan
    rows = []
    for mode, output, source in np.ndindex(gains.shape):
        at, path = (mode, output, source), _path(model, output, source)
        fraction = f"({_polynomial(numerators[at])}) / ({_polynomial(denominators[mode])})"
        fraction += f" · exp(−{model.delay[source]:.4g} s)" if model.delay[source] else ""
        gain = (
            number(gains.item(at), errors.item(at)) if _settles(model, mode) else "does not settle"
        )
        rows.append({"mode": str(mode), "path": path, "gain": gain, "transfer function": fraction})
    return pd.DataFrame(rows)


def coefficient_table(model: Model, uncertainty: Uncertainty) -> pd.DataFrame:
    (tops, bottoms), (top_se, bottom_se) = (
        model.transfer_function(),
        uncertainty.transfer_function(),
    )
    rows = []
    for mode in range(model.n_modes):
        rows.append([str(mode), "denominator", *map(number, bottoms[mode], bottom_se[mode])])
        for at in np.ndindex(tops.shape[1:3]):
            cells = map(number, tops[mode][at], top_se[mode][at])
            rows.append([str(mode), f"numerator, {_path(model, *at)}", *cells])
    powers = [_power(power) or "1" for power in range(model.order, -1, -1)]
    return pd.DataFrame(rows, columns=["mode", "polynomial", *powers])


def resting_table(model: Model) -> pd.DataFrame:
    """Tabulate the outputs at rest. It is empty if no mode comes to rest, or all do so at zero."""
    settling = not (model.nonlinear or model.added_states) and any(
        _settles(model, mode) for mode in range(model.n_modes)
    )
    if not settling or not (model.state_offset.any() or model.output_offset.any()):
        return pd.DataFrame()
    rows = [
        [str(mode), *(number(level) if _settles(model, mode) else "does not settle" for level in y)]
        for mode, y in enumerate(resting_output(model))
    ]
    return pd.DataFrame(rows, columns=["mode", *(f"{y.label} at rest" for y in model.outputs)])


def dwell_table(estimates: Sequence[Estimate]) -> pd.DataFrame:
    rows = [
        [
            _mode_cell(estimates[0].model, mode),
            f"{d.share_percent:.1f}",
            str(d.visits),
            number(d.mean),
            number(d.median),
        ]
        for mode, d in enumerate(dwell_times(estimates))
    ]
    return pd.DataFrame(rows, columns=["mode", "time [%]", "visits", "mean dwell", "median dwell"])


def rate_table(model: Model) -> pd.DataFrame:
    rows = []
    for mode, rates in enumerate(model.transition_rates):
        cells = (NONE if to == mode else number(rate) for to, rate in enumerate(rates))
        rows.append([str(mode), *cells, number(-1 / rates[mode]) if rates[mode] else "never left"])
    targets = (f"to {mode}" for mode in range(model.n_modes))
    return pd.DataFrame(rows, columns=["from mode", *targets, "expected dwell"])


def guard_table(model: Model) -> pd.DataFrame:
    """The two guards of a plane share a row."""
    rows: list[tuple[Guard, str]] = []
    for guard in model.guards:
        if not any(guard.opposes(listed) for listed, _ in rows):
            rows.append((guard, ", and back" if any(map(guard.opposes, model.guards)) else ""))
    return pd.DataFrame({"guard": [guard.sentence + back for guard, back in rows]})


def _mode_cell(model: Model, mode: int) -> str:
    return f"{mode}: {model.mode_names[mode]}" if model.mode_names else str(mode)


def _settles(model: Model, mode: int) -> bool:
    return bool((np.linalg.eigvals(model.A[mode]).real < 0).all())


def _path(model: Model, output: int, source: int) -> str:
    return f"{model.inputs[source].name} → {model.outputs[output].name}"


def _power(power: int) -> str:
    return "s" * power if power < 2 else "s" + str(power).translate(_SUPERSCRIPTS)


def _polynomial(coefficients: Floats) -> str:
    terms = [
        _power(power) if value == 1 and power else f"{value:.4g} {_power(power)}".strip()
        for power, value in enumerate(coefficients[::-1])
        if value
    ]
    return " + ".join(terms[::-1]).replace("+ -", "- ") or "0"


def _without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~table.isin(["", NONE]).all()]
