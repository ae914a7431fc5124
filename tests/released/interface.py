"""Describes the interface of the qpm that is imported: Python names, flags and JSON keys.

interface-RELEASE.json is that description of a release, and is never edited. For a new release,
list below what it adds, and run

    PYTHONPATH=<a checkout of RELEASE> python tests/released/interface.py RELEASE
"""

import abc
import contextlib
import inspect
import json
import pkgutil
import re
import shutil
import sys
import tempfile
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
import pennylane as qml
from typer.main import get_command
from typer.testing import CliRunner

import qpm
from qpm.cli.app import app

HERE = Path(__file__).parent
WITH_FEATURES = HERE.parent / "matching" / "stored" / "pictures-v2.qpm"
MODULES = ("qpm", "qpm.circuits.fakes", "qpm.grover", "qpm.grover.schedules", "qpm.simulator")
# What a release's pages name outside those modules, and the paths that it keeps as re-exports.
DEEPER = (
    "qpm.VERSION",
    "qpm.__version__",
    "qpm.circuits.BitPhase",
    "qpm.circuits.Block",
    "qpm.circuits.Circuit",
    "qpm.circuits.amplify",
    "qpm.circuits.cost",
    "qpm.encodings.Encoding",
    "qpm.images.read_items",
    "qpm.images.read_like",
    "qpm.matching.exchange.decode_counts",
    "qpm.matching.exchange.export_qasm",
    "qpm.matching.plan.SearchPlan",
    "qpm.matching.results.Match",
    "qpm.matching.results.SearchResult",
    "qpm.matching.shards.Shard",
    "qpm.search.candidates.Candidates",
    "qpm.search.exact_grover.threshold_oracle",
    "qpm.search.execution.Job",
    "qpm.search.method.Estimate",
    "qpm.search.method.SearchMethod",
    "qpm.search.registry.METHODS",
    "qpm.search.results.Answer",
)
HOOKS = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")
VARIANTS = (
    "standard steered d2p long unknown fixed-point count multi-source phase-estimation general "
    "phase-matching kato lattice hypercube controlled eigenstate"
)
RUNS = (
    "demo --device analytic",
    "train patterns:1,6 --ansatz exact -o new.qpm",
    "add a.qpm patterns:3 -o more.qpm",
    "info a.qpm",
    "search a.qpm patterns:6 --method best",
    "search a.qpm patterns:6 --method steered",
    "search a.qpm patterns:6 --method best --dry-run",
    "search a.qpm patterns:6 --method steered --dry-run",
    "compare a.qpm patterns:6 --device analytic",
    "locate scene.npy template.npy",
    "draw a.qpm",
    "draw a.qpm patterns:6",
    "export a.qpm -o a.qasm",
    "export a.qpm patterns:6 -o search.qasm",
    "decode a.qpm counts.json --bit-order qiskit",
    *[f"grover {name} --qubits 4{how}" for name in VARIANTS.split() for how in ("", " --predict")],
    "grover general --qubits 4 --reversed",
    "grover controlled --side 4",
    "grover d2p --qubits 4 --ancilla",
    "grover d2p --qubits 4 --share count",
    "grover lattice --side 4 --ancilla",
    "grover hypercube --qubits 4 --ancilla",
    "grover multi-source --qubits 4 --continuous",
    "grover phase-estimation --qubits 4 --continuous",
    "info features.qpm",
    "encode patterns:1,6 -o circuits.npz --max-cnots 1",
    "search a.qpm patterns:6 --method exact-grover --device analytic",
    "search a.qpm patterns:6 --method exact-grover --dry-run",
    "search a.qpm patterns:2 --mirror --top 2 --device analytic",
    "search a.qpm patterns:2 --turns --method steered --device analytic",
    "search a.qpm patterns:2 --shifts 1 --dry-run",
    "compare a.qpm patterns:6 --device analytic --variants d2p --mirror",
    "locate scene.npy template.npy --top 2 --loader scene --device analytic",
    "locate scene.npy template.npy --dry-run",
    "locate scene.npy template.npy --draw - --qasm loader.qasm",
    "draw a.qpm patterns:6 --method exact-grover",
    "export a.qpm patterns:6 -o search.qasm --method exact-grover",
    "export a.qpm patterns:2 -o search.qasm --mirror --qasm-version 3",
)
SCENE = np.random.default_rng(0).random((4, 4))


@cache
def database():
    return qpm.Database.train("patterns:1,6,8,15", ansatz="exact")


@cache
def returned():
    """Objects as users get them, so that their classes may move, with what __init__ or fit sets."""
    find = pkgutil.resolve_name
    trained = qpm.Database.train("patterns:1,6,8,15", rotate=True)
    comparison = qpm.compare(database(), "patterns:6", device="analytic")
    found = database().search("patterns:6")
    location = qpm.locate(SCENE, SCENE[:2, :2], device="analytic")
    plan = qpm.plan_locate(SCENE, SCENE[:2, :2])
    return {
        "Basis": trained.shards[0].loader.basis,
        "Chip": find("qpm.circuits.fakes.fake_chip")("fake:guadalupe"),
        "CircuitSet": qpm.encode("patterns:1,6", max_cnots=1),
        "Comparison": comparison,
        "Cost": find("qpm.circuits.cost")(qpm.grover.standard(2, 1).circuit),
        "CurvePoint": trained.encoder.curve[0],
        "Database": trained,
        "Drawing": qpm.draw_scene_loader(plan),
        "Encoder": trained.encoder,
        "EncoderModule": qpm.EncoderModule.layered(2, 1),
        "Export": find("qpm.matching.exchange.export_qasm")(database()),
        "GateList": trained.encoder.select,
        "ImageSet": trained.images,
        "Layout": trained.images.layout,
        "Level": location.levels[0],
        "Loader": trained.shards[0].loader,
        "LocateEstimate": plan.estimates[0],
        "LocatePlan": plan,
        "Location": location,
        "Move": database().search("patterns:2", mirror=True, device="analytic").matches[0].move,
        "Pictures": found.pictures,
        "Place": location.matches[0],
        "Program": find("qpm.simulator.Program")(trained.encoder),
        "QpmQubit": qml.device("qpm.qubit"),
        "QuantumPatternMatcher": qpm.QuantumPatternMatcher(ansatz="exact").fit(np.eye(2), [0, 1]),
        "Row": comparison.rows[0],
        "SearchPlan": database().plan("patterns:6")[0],
        "SearchResult": found,
        "Shard": trained.shards[0],
        "ThresholdMarking": find("qpm.search.exact_grover.threshold_oracle")(
            database(), "patterns:6", above=0.9
        ),
    }


def signature(function):
    """Return the parameters as source text, without annotations."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's constructor has no signature
        return "(*args)"
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))
    return re.sub("<[^>]*>", "...", text)  # a default with no literal, such as a factory's


def is_ours(cls):
    return cls.__module__.partition(".")[0] == "qpm"


def describe(subject):
    """Return a signature or "value" for the subject itself, and for each public member."""
    if inspect.isroutine(subject):
        return {"itself": signature(subject)}
    cls = subject if inspect.isclass(subject) else type(subject)
    if not is_ours(cls):
        return {"itself": "value"}
    names = {*getattr(cls, "__dataclass_fields__", ())}
    names.update(name for base in cls.__mro__ if is_ours(base) for name in vars(base))
    if subject is not cls:
        names.update(set(dir(subject)) - set(dir(cls)))
    members = {"itself": signature(cls)}
    for name in sorted(name for name in names if name[0] != "_" or name in HOOKS):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        members[name] = signature(member) if is_method else "value"
    # What another library's class brings is that library's to keep; the class must stay a base.
    for base in (base for own in cls.__mro__ if is_ours(own) for base in own.__bases__):
        if not is_ours(base) and base not in (object, abc.ABC):
            members[f"is a {base.__name__}"] = "base"
    return members


def python_subject(name):
    """Return what a name stands for, and for a class one of its objects where there is one."""
    if not name.startswith("qpm."):
        return returned()[name]
    subject = pkgutil.resolve_name(name)
    if not inspect.isclass(subject):
        return subject
    return next((each for each in returned().values() if type(each) is subject), subject)


def exported(module):
    return sorted(pkgutil.resolve_name(module).__all__)


def commands():
    group = get_command(app)
    return {"qpm": group} | {f"qpm {name}": command for name, command in group.commands.items()}


def usage(command):
    """Return the forms that a command accepts, such as `-o X` or `argument 2 X...`, and needs."""
    accepts, requires, place = [], [], 0
    for param in command.params:
        names = [*param.opts, *param.secondary_opts]
        if param.param_type_name == "argument":
            place += 1
            names = [f"argument {place}"]
        values = [""] if getattr(param, "is_flag", False) else [" X"]
        values += [" X..."] * (param.multiple or param.nargs == -1)
        accepts += [name + value for name in names for value in values]
        requires += names * param.required
    accepts += command.context_settings.get("help_option_names", [])
    return {"accepts": accepts, "requires": requires}


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, part in value.items():
            yield f"{path}.{key}"
            yield from key_paths(part, f"{path}.{key}")
    elif isinstance(value, list):
        for part in value:
            yield from key_paths(part, f"{path}[]")


def json_keys(line):
    """Run a command with --json among small input files, and return the path of every key."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        database().save("a.qpm")
        shutil.copy(WITH_FEATURES, "features.qpm")
        np.save("scene.npy", SCENE)
        np.save("template.npy", SCENE[:2, :2])
        Path("counts.json").write_text(json.dumps({"0001": 90, "0000": 10}))
        result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    return sorted(set(key_paths(json.loads(result.stdout))))


def snapshot():
    names = [f"{module}.{name}" for module in MODULES for name in exported(module)]
    subjects = {name: python_subject(name) for name in [*names, *DEEPER]}
    python = {name: describe(subject) for name, subject in subjects.items()}
    for name, subject in returned().items():
        if not any(subject is named for named in subjects.values()):
            python[name] = describe(subject)
            del python[name]["itself"]  # with no path to import it by, nobody calls the class
    return {
        "exports": {module: exported(module) for module in MODULES},
        "python": python,
        "commands": {name: usage(command) for name, command in commands().items()},
        "json": {line: json_keys(line) for line in RUNS},
    }


def as_text(value):
    """Return JSON with a line for each entry of an object, and each list on one line."""
    if not isinstance(value, dict) or len(value) == 1:
        return json.dumps(value)
    lines = ",\n".join(f"{json.dumps(key)}: {as_text(part)}" for key, part in value.items())
    return "{\n" + textwrap.indent(lines, " ") + "\n}"


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    text = as_text(snapshot()) + "\n"
    with (HERE / f"interface-{release}.json").open("x") as file:
        file.write(text)
