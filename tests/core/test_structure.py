"""A structure's expressions against Python's own arithmetic, and every way to get one wrong."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import switchid
from switchid.core.expressions.syntax import KINKED, SMOOTH
from switchid.core.rows import dynamics_rows
from switchid.core.structure.expansion import guessed_model
from switchid.files.structure_file import examples, read_structure
from tests.structures import LAG, TIMED_THERMOSTAT, written

PYTHON = {name: getattr(np, name) for name in ("sign", "clip", "interp", "exp", "sqrt")}


def model_of(flow, **more):
    parameters = {"a": {"guess": 0.7}, "b": {"guess": -1.3}, "c": 2}
    base = {"states": ["x", "z"], "inputs": ["u"], "outputs": ["x"], "parameters": parameters}
    return guessed_model(read_structure(base | {"flow": {"x": flow, "z": 0}} | more))


def random_constant(rng):
    return rng.choice(["a", "b", "c", "0.25", "exp(b)", "(a / c)", "sqrt(c)", "b**2", "max(a, b)"])


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "z", "u", "x", "z", random_constant(rng)])
    e, f = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    k = random_constant(rng)
    return rng.choice(
        [
            *(f"({e} + {f})", f"({e} - {f})", f"{k} * {e}", f"({e}) / {k}", f"-{e}"),
            *(f"abs({e} - {k})", f"min({e}, {f})", f"max({e}, {f}, {k})", f"clip({e}, b, a)"),
            *(f"sign({e} + 0.1) * {f}", f"interp({e}, [b, 0.1, c], [a, {k}, 1])"),
        ]
    )


@pytest.mark.parametrize("seed", range(8))
def test_from_any_mode_the_guards_lead_to_the_region_whose_flow_is_the_expression(seed):
    rng, tried = np.random.default_rng(seed), 0
    while tried < 15:
        text = " + ".join(random_expression(rng, 3) for _ in range(2))
        try:
            model = model_of(text)
        except switchid.InputError as error:
            assert "regions" in str(error), text  # noqa: PT017
            continue
        tried += 1
        for x, z, u in rng.normal(0, 2, (8, 3)):
            run = model.free_run([0, 1e-9], [u, u], x0=[x, z], mode=rng.integers(model.n_modes))
            names = {"x": x, "z": z, "u": u, "a": 0.7, "b": -1.3, "c": 2}
            slope = dynamics_rows(model)[run.modes[0], 0] @ [x, z, u, 1]
            assert slope == pytest.approx(eval(text, PYTHON | names), abs=1e-9), text


def random_arithmetic(rng, depth):
    """Any function of any other, within its domain."""
    if depth == 0:
        return rng.choice(["x", "z", "u", "x", "z", "t", "both", random_constant(rng)])
    e, f, g = (random_arithmetic(rng, rng.integers(depth)) for _ in range(3))
    one = rng.choice(["sin", "cos", "tanh", "atan", "abs", "sign"])
    bounded = rng.choice(["exp", "tan", "asin", "acos", "sinh", "cosh"])
    positive = rng.choice(["sqrt", "log", "log10"])
    return rng.choice(
        [
            *(f"({e} + {f})", f"({e} - {f})", f"{e} * {f}", f"-{e} * {f}", f"({e})**3"),
            *(f"{e} / (2 + sin({f}))", f"(1 + abs({e}))**tanh({f})", f"(2 + cos({e}))**-2"),
            *(f"{one}({e})", f"{bounded}(0.9 * sin({e}))", f"{positive}(0.1 + ({e})**2)"),
            *(f"atan2({e}, {f} + 0.1)", f"max({e}, {f})", f"clip({e}, b, abs({f}))"),
            *(f"where({e} > 0.1, {f}, {g})", f"where(x <= 0.3 and z > {e} + 0.2, {f}, {g})"),
            f"interp({e}, [b, 0.1, c], [a, {f}, 1])",
        ]
    )


@pytest.mark.parametrize("seed", range(6))
def test_any_arithmetic_has_numpys_value_and_slope_in_the_run_and_when_loaded(seed, tmp_path):
    rng, tried = np.random.default_rng(seed), 0
    functions = {
        name: getattr(np, name) for name in (*SMOOTH, *KINKED) if name not in ("min", "max")
    }

    def by_numpy(x, z, u, t):
        names = {"x": x, "z": z, "u": u, "t": t, "a": 0.7, "b": -1.3, "c": 2, "both": x * z - u}
        return eval(text, functions | names)

    while tried < 12:
        text = f"{random_arithmetic(rng, 4)} + {random_arithmetic(rng, 3)} + 0 * t"
        try:
            written = model_of(text, outputs={"y": text}, let={"both": "x * z - u"})
        except switchid.InputError as error:
            assert re.search("regions|jumps", str(error)), text  # noqa: PT017
            continue
        switchid.save_model(written, tmp_path / "model.json")
        model, tried = switchid.load_model(tmp_path / "model.json"), tried + 1
        for x, z, u, t in rng.normal(0, 1, (4, 4)):
            run = model.free_run([0, 1e-7], [u, u], x0=[x, z, t], mode=rng.integers(model.n_modes))
            value = pytest.approx(by_numpy(x, z, u, t), rel=1e-9, abs=1e-9)
            assert run.y_sim[0, 0] == value, text
            assert (run.states[1, 0] - x) / 1e-7 == pytest.approx(value.expected, 1e-3, 1e-4), text
            slope = (by_numpy(x + 1e-7, z, u, t) - by_numpy(x - 1e-7, z, u, t)) / 2e-7
            assert model.linearize([x, z, t], u).A[0, 0, 0] == pytest.approx(slope, 1e-5, 1e-6), (
                text
            )


@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_gives_a_model_or_a_refusal_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    pieces = [
        *"()[],*-/^.<=#'\"\\:;_0 \n\0é",
        "**",
        " and ",
        " if ",
        "lambda ",
        "1e999",
        "1j",
        "None",
    ]
    refused = 0
    for _ in range(300):
        text = list((random_expression, random_arithmetic)[seed % 2](rng, 3).replace("both", "u"))
        for _ in range(rng.integers(1, 4)):
            text.insert(rng.integers(len(text) + 1), rng.choice(pieces))
        text = "".join(text)
        switch = {"when": f"{text} > x", "reset": {"z": 1}}
        try:
            model = model_of(text) if rng.random() < 0.5 else model_of("u", switches=[switch])
            assert np.isfinite(model.A).all()
        except switchid.InputError as error:
            refused += 1
            assert "flow.x" in str(error) or "switches[0]" in str(error), text  # noqa: PT017
    assert 150 < refused < 300


@pytest.mark.parametrize(
    ("flow", "modes"),
    [
        (f"interp(x, {list(range(10))}, {[k * k for k in range(10)]})", 11),
        ("sign(x) + abs(2 * x) + max(-x, 0)", 3),
        ("max(x - a, 0) + max(x - c, 0)", 3),
        ("sign(x) + sign(z) + sign(x + z)", 13),
        ("max(min(x, 1), 0) * sign(x - 5)", 5),
        ("max(1e-9 * x - 1e6, 0) + max(1e-9 * x - 1.001e6, 0)", 3),
        ("abs(a) * x + min(a, b)", 1),
    ],
)
def test_only_regions_that_can_occur_are_made(flow, modes):
    assert model_of(flow).n_modes == modes


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("A * x", r"flow\.x: 'A' is not a known name here. Did you mean 'a'"),
        ("time", "is called t"),
        ("sgn(x)", "Did you mean 'sign'"),
        ("2 x", "Write a product with"),
        ("max(x", "brackets do not match"),
        ("clip(x, 1)", "takes 3"),
        ("x if u else z", "switch with sign, min, max or modes"),
        ("x > 1", "a comparison outside"),
        ("x / (c - 2)", "no finite value at the guesses"),
        ("9**9**9**9", "no finite value"),
        ("interp(x, [1, 0], [0, 1])", "must increase"),
        ("interp(x, [0, 1], [0])", "2 and 1 entries"),
        ("interp(x * z, [a, b], [0, 1])", "must increase"),
        ("where(x, 1, 0)", "no condition"),
        ("where(x > 0, 1)", "takes 3"),
        ("x * log(b + z * 0 * a) + sin(x * log(b))", "no finite value at the guesses"),
        ("sin(" + "+".join(f"sign(x - {k})" for k in range(5)) + "+ z)", "over 4 jumps"),
        (
            "+".join(
                "(" + "+".join(f"sin({k}{j}*x)" for j in range(15)) + ")" for k in range(1, 16)
            ),
            "over 200",
        ),
        ("+".join(f"sign(x - {k}) + sign(z - {k})" for k in range(30)), "over 32 regions.*fewer"),
        ("-" * 3000 + "x", "flow.x"),
        ("(" * 1500 + "x" + ")" * 1500, "flow.x"),
        ([1], "a number or an expression"),
        (float("nan"), "not finite"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_expression_is_refused_with_its_entry_and_a_remedy(flow, message):
    with pytest.raises(switchid.InputError, match=message):
        model_of(flow)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"a": {"guess": 5, "max": 1}}}, r"parameters\.a: the guess 5 is outside"),
        ({"parameters": {"a": {"min": 0}}}, "give either a guess"),
        ({"parameters": {"a": {"gues": 1}}}, "Did you mean 'guess'"),
        ({"parameters": {"a": "b", "b": "2 * a"}}, "in a circle"),
        ({"parameters": {"x": 1}}, "already under states"),
        ({"states": ["x", "z", "w"]}, "'w' has no flow"),
        ({"states": ["x", "z (m)"]}, "cannot stand in an expression"),
        ({"outputs": {}}, "outputs: the structure has none"),
        ({"swiches": []}, "Did you mean 'switches'"),
        ({"switches": [{"when": "x > 1"}]}, "changes nothing"),
        ({"switches": [{"when": "x == 1", "reset": {"x": 0}}]}, "from which side"),
        ({"switches": [{"when": "a > 0", "reset": {"x": 0}}]}, "follows no state"),
        ({"switches": [{"when": "x > 1", "reset": {"u": 0}}]}, r"switches\[0\]\.reset: 'u'"),
        ({"modes": {"p": {}}, "switches": [{"to": "q", "when": "x > 1"}]}, "one of the modes"),
        ({"disturbed": ["u"]}, "'u' is not a state"),
        ({"start": {"x": "z", "z": "x"}}, "start: .* in a circle"),
        ({"let": {"p": "q", "q": "x"}}, r"let\.p: it uses 'q', which must be defined above"),
        ({"let": {"x": 1}}, "already under states"),
        (
            {"let": {"p0": "x"} | {f"p{k + 1}": f"p{k} * p{k}" for k in range(60)}},
            "over 5,000 parts",
        ),
        ({"limits": {"x": [1, 0]}}, r"limits\.x: the least value"),
        ({"limits": {"x": [0, "z"]}}, r"limits\.x: .*'z' is none"),
        ({"limits": {"x": 3}}, r"write \[least, greatest\]"),
        ({"limits": {"u": [0, 1]}}, "not a key here"),
        ({"parameters": {"a": {"guess": 1, "prior": {"mean": 1, "std": 0}}}}, "a std above 0"),
        ({"parameters": {"a": {"value": 1, "per_record": True}}}, "has no per_record"),
        ({"parameters": {"a": {"guess": 1, "per_record": True}, "b": "2 * a"}}, "under 'let'"),
        (
            {"parameters": {f"p{k}": {"guess": 1, "per_record": True} for k in range(19)}},
            "limit is 20",
        ),
        ({"delay": {"u": -1}}, "cannot be negative"),
        ({"version": 4}, "upgrade switchid"),
    ],
)
def test_a_bad_entry_is_refused(change, message):
    with pytest.raises(switchid.InputError, match=message):
        model_of("u", **change)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('ran').touch()",
        "open('ran', 'w')",
        "!!python/object/apply:builtins.open [ran, w]",
        "[open('ran', 'w') for x in [1]]",
    ],
)
def test_nothing_in_a_file_is_executed(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.yaml").write_text(f"states: [x]\noutputs: [x]\nflow:\n  x: {text}\n")
    with pytest.raises(switchid.InputError, match=r"s\.yaml"):
        switchid.load_model("s.yaml")
    assert not Path("ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_have_what_yaml_and_python_would_misread(encoding, tmp_path):
    (file := tmp_path / "s.yml").write_text(
        """
states: {no: °C}
inputs: [in]
outputs: [no]
parameters: {lambda: {guess: 1e-3, max: .inf}, µ: 2^3, y: 010}
modes:
  on: {no: clip(in, -1, 1) – lambda × no}
  off:\xa0{no: µ + y}
switches:
  - {from: on, to: off, when: not no < 1 or in < -5}
""",
        encoding=encoding,
    )
    model = switchid.load_model(file)
    assert model.states == (switchid.Channel("no", "°C"),)
    assert model.mode_names == ("on, -1 < in < 1", "on, in > 1", "on, in < -1", "off")
    assert (model.A[0, 0, 0], model.state_offset[3, 0]) == (-1e-3, 18)
    assert sum(guard.target == 3 for guard in model.guards) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a structure"),
        (b"time,u,y\n0,1,2\n", "not a structure"),
        (bytes(range(256)), "not text"),
        (b"states: [x]\nstates: [z]\n", "line 2: 'states' appears twice"),
        (b"states: [x]\nflow:\n\tx: 1\n", "line 3.*spaces"),
        (b"flow: {x: interp(x, [0, 1], [0, 1])}", "quotes"),
        (b"states: &a [*a]", "refers to itself"),
        (
            b"a: &a [x,x,x,x]\n"
            + b"".join(b"%c: &%c [*%c,*%c,*%c]\n" % (k, k, *[k - 1] * 3) for k in range(98, 122)),
            "too deeply",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused(content, message, tmp_path):
    (tmp_path / "s.yaml").write_bytes(content)
    with pytest.raises(switchid.InputError, match=message):
        read_structure(tmp_path / "s.yaml")


def test_a_dict_from_another_yaml_reader_means_the_same_as_the_file(tmp_path):
    (tmp_path / "s.yaml").write_text(TIMED_THERMOSTAT)
    models = (
        switchid.load_model(tmp_path / "s.yaml"),
        guessed_model(read_structure(written(TIMED_THERMOSTAT))),
    )
    for model in models:
        assert list(map(str, model.guards)) == [
            "off → on when T falls below 2, and then clock is set to 0",
            "on → off when T is above 3 and clock is above 0.83",
        ]
    again = read_structure(
        json.loads(json.dumps(read_structure(written(TIMED_THERMOSTAT)).document))
    )
    np.testing.assert_array_equal(guessed_model(again).A, models[0].A)


def test_the_first_mode_a_modes_own_output_and_a_kink_in_a_condition_are_honoured():
    more = {
        "modes": {"far": {}, "near": {"y": "2 * x"}},
        "switches": [
            {"from": "near", "to": "far", "when": "abs(x) > 0.5"},
            {"from": "far", "to": "near", "when": "sign(x) * x < 0.25"},
        ],
        "start": {"mode": "near", "x": 0.4},
    }
    run = guessed_model(read_structure(written(LAG) | more)).free_run(np.arange(9.0), -np.ones(9))
    x = -1 + 1.4 * np.exp(-np.arange(9) / 3)
    np.testing.assert_allclose(run.y_sim[:, 0], np.where(x > -0.5, 2 * x, x))


def test_the_examples_are_shipped():
    assert {"drive", "thermostat", "ball", "tank", "battery", "house", "converter"} < set(
        examples()
    )
    with pytest.raises(switchid.InputError, match=r"drve: cannot read it.*drive"):
        read_structure("drve")
