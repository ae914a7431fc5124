"""Every public argument has a real type, and its docstring names it."""

import inspect
import re
from importlib import import_module
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import pytest

MODULES = (
    "qpm",
    "qpm.circuits",
    "qpm.grover",
    "qpm.grover.schedules",
    "qpm.matching.locate",
    "qpm.methods",
)
# These still break the rule. One that has been mended fails its test until it is taken out.
NOT_YET_TYPED_OR_DOCUMENTED = [
    "qpm.circuits.amplification.amplify",
    "qpm.circuits.amplification.reflection",
    "qpm.encoders.encoder.Encoder.of",
    "qpm.encoders.exact.exact_encoder",
    "qpm.encoders.gates.GateList.__call__",
    "qpm.encoders.gates.GateList.to_qasm",
    "qpm.encoders.gates.GateList.without",
    "qpm.encodings.maps.FeatureMap.fitted",
    "qpm.encodings.maps.FeatureMap.length",
    "qpm.encodings.maps.FeatureMap.rows",
    "qpm.encodings.maps.FeatureMap.transform",
    "qpm.index.index.Index.encode_queries",
    "qpm.index.index.Index.project_queries",
    "qpm.index.index.Index.read_queries",
    "qpm.index.index.Index.read_query",
    "qpm.index.index.Index.shard",
    "qpm.index.index.Index.twins",
    "qpm.index.index.Index.with_signs",
    "qpm.matching.compare.Comparison.__init__",
    "qpm.matching.encode.circuit_set.CircuitSet.__init__",
    "qpm.matching.encode.circuit_set.CircuitSet.apply",
    "qpm.matching.encode.circuit_set.CircuitSet.dataset",
    "qpm.matching.encode.circuit_set.CircuitSet.load",
    "qpm.matching.encode.circuit_set.CircuitSet.save",
    "qpm.matching.encode.circuit_set.CircuitSet.save_qasm",
    "qpm.matching.estimator.QuantumPatternMatcher.fit",
    "qpm.matching.estimator.QuantumPatternMatcher.kneighbors",
    "qpm.matching.estimator.QuantumPatternMatcher.predict",
    "qpm.matching.estimator.QuantumPatternMatcher.predict_proba",
    "qpm.report.drawing.Drawing.__init__",
    "qpm.report.drawing.Drawing.figure",
    "qpm.report.html.save_report",
    "qpm.search.best.method.Best.__init__",
    "qpm.search.best.method.Best.circuit",
    "qpm.search.best.method.Best.plan",
    "qpm.search.best.method.Best.refusal",
    "qpm.search.best.method.Best.too_noisy",
    "qpm.search.candidates.Candidates.__init__",
    "qpm.search.candidates.Candidates.answer",
    "qpm.search.candidates.Candidates.check",
    "qpm.search.exact_grover.method.ExactGrover.caption",
    "qpm.search.exact_grover.method.ExactGrover.circuit",
    "qpm.search.exact_grover.method.ExactGrover.compared_on",
    "qpm.search.exact_grover.method.ExactGrover.left_out",
    "qpm.search.exact_grover.method.ExactGrover.plan",
    "qpm.search.exact_grover.method.ExactGrover.registers",
    "qpm.search.exact_grover.method.ExactGrover.scorers",
    "qpm.search.execution.Execution.__init__",
    "qpm.search.execution.Execution.doubt",
    "qpm.search.execution.Execution.each_query",
    "qpm.search.execution.Execution.open",
    "qpm.search.execution.Execution.probabilities",
    "qpm.search.execution.Execution.read",
    "qpm.search.execution.Execution.restarted",
    "qpm.search.execution.Execution.sample",
    "qpm.search.execution.Execution.sample_all",
    "qpm.search.execution.Execution.whole_jobs",
    "qpm.search.job.Job.hits",
    "qpm.search.job.Job.size",
    "qpm.search.method.Estimate.__init__",
    "qpm.search.method.SearchMethod.caption",
    "qpm.search.method.SearchMethod.circuit",
    "qpm.search.method.SearchMethod.compared_on",
    "qpm.search.method.SearchMethod.left_out",
    "qpm.search.method.SearchMethod.no_match",
    "qpm.search.method.SearchMethod.plan",
    "qpm.search.method.SearchMethod.refusal",
    "qpm.search.method.SearchMethod.registers",
    "qpm.search.method.SearchMethod.searched",
    "qpm.search.method.SearchMethod.too_noisy",
    "qpm.search.method.ThresholdMethod.more_matches",
    "qpm.search.results.Answer.__init__",
    "qpm.search.results.Match.__init__",
    "qpm.search.results.SearchPlan.__init__",
    "qpm.search.steered.method.Steered.__init__",
    "qpm.search.steered.method.Steered.caption",
    "qpm.search.steered.method.Steered.circuit",
    "qpm.search.steered.method.Steered.compared",
    "qpm.search.steered.method.Steered.no_match",
    "qpm.search.steered.method.Steered.plan",
    "qpm.search.task.SearchTask.__init__",
    "qpm.search.task.SearchTask.against",
    "qpm.search.task.SearchTask.by_item",
    "qpm.trainer.builders.LoaderBuilder.outgrown",
    "qpm.trainer.options.TrainingOptions.resolved",
    "qpm.trainer.template.Template.loader",
]


def is_ours(value):
    return value.__module__.partition(".")[0] == "qpm"


def our_bases(cls):
    return [base for base in cls.__mro__ if is_ours(base)]


def class_members(cls):
    """Yield the constructor and the public methods that qpm gives a class, with their docs."""
    for name in sorted({name for base in our_bases(cls) for name in vars(base)}):
        member = inspect.getattr_static(cls, name)
        function = getattr(member, "__func__", member)
        if not inspect.isfunction(function) or not is_ours(function):
            continue
        if name == "__init__":
            docs = [function.__doc__, *(vars(base).get("__doc__") for base in our_bases(cls))]
            # A dataclass with no docstring is given its signature as one.
            written = [doc for doc in docs if doc and not re.match(r"\w+\(", doc)]
            yield function, "\n".join(written)
        elif name == "__call__" or not name.startswith("_"):
            yield function, inspect.getdoc(getattr(cls, name)) or ""


def public_functions():
    """Yield each public function, with its docs."""
    for module in map(import_module, MODULES):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(value):
                yield from class_members(value)
            elif inspect.isfunction(value):
                yield value, value.__doc__ or ""


def is_any(hint):
    if get_origin(hint) in (Union, UnionType):
        return any(map(is_any, get_args(hint)))
    return hint is Any


def names_in(docs):
    """Return the words in backticks, and those that head an entry of `Args` or `Attributes`."""
    prose = re.sub(r"^ *>>>.*?(\n\n|\Z)", "", docs, flags=re.MULTILINE | re.DOTALL)
    quoted = re.findall(r"`([^`]+)`", prose)
    entries = re.findall(r"^ *(\**\w+(?:,\s+\w+)*):", prose, flags=re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(quoted + entries)))


def faults(function, docs):
    try:
        hints = get_type_hints(function)
    except NameError as error:
        return [f"its types do not resolve: {error}"]
    found = []
    for name in inspect.signature(function).parameters:
        if name in ("self", "cls"):
            continue
        if name not in hints or is_any(hints[name]):
            found.append(f"{name} has no real type")
        if name not in names_in(docs):
            found.append(f"{name} is not documented")
    return found


# Each goes by the place where it is written, so an inherited method is there once.
FUNCTIONS = {
    f"{function.__module__}.{function.__qualname__}": (function, docs)
    for function, docs in public_functions()
}


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_argument_is_typed_and_documented(path):
    if path in NOT_YET_TYPED_OR_DOCUMENTED:
        assert faults(*FUNCTIONS[path]), "It keeps the rule now. Take it out of the list."
    else:
        assert faults(*FUNCTIONS[path]) == []


def test_the_list_names_only_public_functions():
    assert set(NOT_YET_TYPED_OR_DOCUMENTED) <= set(FUNCTIONS)


def test_functions_constructors_and_every_kind_of_method_are_reached():
    assert {function.__qualname__ for function, _ in FUNCTIONS.values()} >= {
        "Best.__init__",
        "BitPhase.compute_decomposition",
        "Database.train",
        "GateList.__call__",
        "GateList.to_qasm",
        "Labels.__init__",
        "d2p_schedule",
        "standard",
    }


def test_each_kind_of_fault_is_found():
    def function(bare, vague: Any | None, wordy: int, good: int) -> None:
        """Take `bare` and `vague`. A wordy sentence does not name an argument, nor does a call.

        Args:
            good: This does.

        >>> function(0, 0, wordy=0, good=0)
        """

    def unresolved(value: "Missing") -> None: ...  # noqa: F821

    assert faults(function, function.__doc__) == [
        "bare has no real type",
        "vague has no real type",
        "wordy is not documented",
    ]
    assert "do not resolve" in faults(unresolved, "`value`")[0]
