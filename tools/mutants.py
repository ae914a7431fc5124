"""Plants a seeded sample of cosmic-ray's mutants, one at a time, and lists those that no test sees.

All of it happens in a copy of the project under build/mutants/. A first pass records which tests
run which lines. Each mutant then meets only the tests of its own line, the quickest first. The
record and the verdicts are kept, so the same command resumes.
"""

import argparse
import ast
import difflib
import hashlib
import json
import multiprocessing
import os
import random
import re
import resource
import shutil
import signal
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build" / "mutants"
COPY = WORK / "project"

# The code that decides, bills, stores and journals, less the files that only read or advise.
CODE = ["search/**/*.py", "index/**/*.py", "**/locate/**/*.py", "**/circuit_set.py"]
CODE += ["**/journal.py", "devices/backend.py", "devices/plugins.py", "devices/mirror.py"]
CODE += ["devices/sending.py", "devices/ibm.py", "matching/decoding.py"]
LEFT_OUT = ["weak*.py", "search/evidence.py", "plan.py", "route.py", "pictures.py"]
TESTS = ["tests/search", "tests/index", "tests/matching", "tests/devices", "tests/cli"]
TESTS += ["tests/released", "tests/test_extending.py", "tests/trainer/test_builders.py", "qpm"]
TESTS += ["tests/trainer/test_descent.py"]
# These are slow, and mostly run in other processes, whose lines no record sees.
SLOW = "killed or test_startup or test_demo or scikit_learn_accepts or test_grover.py"
SLOW += " or test_examples.py or test_interface.py"

# Slips that a person might make. Most others, such as `+` to `<<`, only raise a TypeError.
_ORDERINGS = "(Eq|NotEq|Lt|LtE|Gt|GtE)"
OPERATORS = re.compile(
    "core/(ReplaceBinaryOperator_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|FloorDiv_Mul|Mod_FloorDiv|Pow_Mul"
    "|LShift_RShift|RShift_LShift|BitOr_BitAnd|BitAnd_BitOr|BitXor_BitOr)"
    f"|ReplaceComparisonOperator_({_ORDERINGS}_{_ORDERINGS}|Is_IsNot|IsNot_Is)"
    "|ReplaceUnaryOperator_Delete_(USub|Not|Invert)|AddNot|NumberReplacer|ZeroIterationForLoop"
    "|Replace(True|False|And|Or|Break|Continue)With.*)"
)
# Imported once, and not again for each mutant.
LIBRARIES = ["__main__", "torch", "pennylane", "numba", "sklearn.datasets", "scipy.signal"]
_FIRST_ROUND = 12
_MOST_BYTES = 8 * 2**30


@dataclass(frozen=True)
class Mutant:
    """One occurrence of one of cosmic-ray's operators."""

    path: str
    line: int
    operator: str
    occurrence: int

    @property
    def name(self) -> str:
        return f"{self.path}:{self.line} {self.operator.removeprefix('core/')} {self.occurrence}"

    def applied_to(self, source: str) -> str:
        return mutate_code(source, get_operator(self.operator)(), self.occurrence)


def code_files() -> list[Path]:
    """Return the files to mutate."""
    found = set()
    for pattern in CODE:
        if not (matches := set((COPY / "qpm").glob(pattern))):
            sys.exit(f"No file matches qpm/{pattern}. Mend CODE in {Path(__file__).name}.")
        found |= matches
    return sorted(path for path in found if not any(map(path.match, LEFT_OUT)))


def draw(seed: int, count: int) -> list[Mutant]:
    """Draw places in the code evenly, and then one mutant at each."""
    operators = {
        name: get_operator(name)() for name in filter(OPERATORS.fullmatch, operator_names())
    }
    places = defaultdict(list)
    for path in code_files():
        source, name = path.read_text(encoding="utf-8"), path.relative_to(COPY).as_posix()
        # The bare `*` of a signature passes for a product.
        nodes, inert = list(ast_nodes(get_ast(source))), _inert_spans(source)
        inert += [
            (n.start_pos, n.end_pos) for n in nodes if n == "*" and n.parent.type == "parameters"
        ]
        for title, operator in operators.items():
            spans = (span for node in nodes for span in operator.mutation_positions(node))
            for occurrence, (start, end) in enumerate(spans):
                if not any(first <= start < last for first, last in inert):
                    places[name, start, end].append(Mutant(name, start[0], title, occurrence))
    rng, order = random.Random(seed), sorted(places)
    rng.shuffle(order)
    return [rng.choice(places[place]) for place in order[:count]]


def _inert_spans(source: str) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Annotations, decorators and `zip`'s `strict`, where a mutant changes no result."""
    parts = []
    for node in ast.walk(ast.parse(source)):
        parts += [getattr(node, "annotation", None), getattr(node, "returns", None)]
        parts += getattr(node, "decorator_list", [])
        if isinstance(node, ast.keyword) and node.arg == "strict":
            parts.append(node)
    return [((p.lineno, p.col_offset), (p.end_lineno, p.end_col_offset)) for p in parts if p]


class Recorder:
    """A pytest plugin that notes the processor time of each test, and its lines."""

    def __init__(self) -> None:
        self._coverage = coverage.Coverage(data_file=None, include=list(map(str, code_files())))
        self._seconds: dict[str, float] = {}
        self.failed_files: set[str] = set()

    def pytest_sessionstart(self) -> None:
        self._coverage.start()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._coverage.switch_context(item.nodeid)
        start = sum(os.times()[:4])
        result = yield
        self._seconds[item.nodeid] = sum(os.times()[:4]) - start
        return result

    def pytest_runtest_logreport(self, report) -> None:
        if report.failed:
            self.failed_files.add(report.nodeid.partition("::")[0])

    pytest_collectreport = pytest_runtest_logreport

    def result(self) -> dict:
        self._coverage.stop()
        data = self._coverage.get_data()
        tests = {
            test: {"seconds": seconds, "lines": defaultdict(list)}
            for test, seconds in self._seconds.items()
        }
        for path in data.measured_files():
            name = Path(path).relative_to(COPY).as_posix()
            for line, contexts in data.contexts_by_lineno(path).items():
                for test in tests.keys() & contexts:
                    tests[test]["lines"][name].append(line)
        return tests


class Chosen:
    """A pytest plugin that runs only these tests, in this order, and notes the first failure."""

    def __init__(self, tests: list[str]) -> None:
        self._places = {test: place for place, test in enumerate(tests)}
        self.failure: str | None = None

    def pytest_collection_modifyitems(self, items) -> None:
        kept = [item for item in items if item.nodeid in self._places]
        items[:] = sorted(kept, key=lambda item: self._places[item.nodeid])

    def pytest_runtest_logreport(self, report) -> None:
        if report.failed and not self.failure:
            self.failure = report.nodeid

    pytest_collectreport = pytest_runtest_logreport


def run_pytest(options: tuple[str, ...], files: list[str], plugin: object) -> None:
    # For its doctests pytest would load a second copy of a module, which breaks pickling.
    for file in (file for file in files if file.startswith("qpm/")):
        import_module(file.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
    pytest.main([*options, *files], plugins=[plugin])


def record_lines(files: list[str]) -> tuple[dict, set[str]]:
    """Run these files of tests. Return what `Recorder` saw, and the files that failed."""
    recorder = Recorder()
    options = "-q", "--tb=short", "--continue-on-collection-errors", "-k", f"not ({SLOW})"
    run_pytest(options, files, recorder)
    return recorder.result(), recorder.failed_files


def first_failure(tests: list[str], seconds: float) -> str | None:
    """Return the first of these tests to fail, if any does within so much processor time."""
    resource.setrlimit(resource.RLIMIT_CPU, (round(seconds), round(seconds)))
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    with (WORK / "pytest.log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    # Most mutants fall to the first few tests, before the files of the rest are even collected.
    for some in filter(None, (tests[:_FIRST_ROUND], tests[_FIRST_ROUND:])):
        chosen, files = Chosen(some), sorted({test.partition("::")[0] for test in some})
        run_pytest(("-qx", "--tb=no", "--assert=plain"), files, chosen)
        if chosen.failure:
            return chosen.failure
    return None


def in_the_copy(function, *arguments, timeout: float | None = None):
    """Call a function in a new process that imports the copy. Raise `EOFError` if it never ends."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, function, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(timeout):
            raise EOFError
        return ours.recv()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with any workers that its tests started
        process.join()


def _serve(pipe, function, arguments) -> None:
    os.setsid()
    os.chdir(COPY)
    sys.path.insert(0, str(COPY))
    result = function(*arguments)
    sys.stdout.flush()
    pipe.send(result)


def sources(places: list[str]) -> list[Path]:
    """Return the Python files of the copy that these files and folders hold."""
    roots = [COPY / place for place in places]
    return [path for path in sorted(COPY.rglob("*.py")) if any(map(path.is_relative_to, roots))]


def lines_by_test(folders: list[str]) -> dict:
    """Return the record of these tests. Only files that changed since the last one are run."""
    store, code = WORK / "lines.json", digest((COPY / "qpm").rglob("*.py"))
    known = json.loads(store.read_text()) if store.exists() else {}
    paths = [p for p in sources(folders) if p.match("test_*.py") or ">>>" in p.read_text("utf-8")]
    keys = {path.relative_to(COPY).as_posix(): code + digest([path]) for path in paths}
    if stale := [file for file, key in keys.items() if known.get(file, {}).get("key") != key]:
        print(f"Recording the lines that {len(stale)} files of tests run.", flush=True)
        known |= {file: {"key": keys[file], "tests": {}} for file in stale}
        tests, failed = in_the_copy(record_lines, stale)
        for test, seen in tests.items():
            known[test.partition("::")[0]]["tests"][test] = seen
        store.write_text(json.dumps({file: known[file] for file in known.keys() - failed}))
        if failed:
            sys.exit("These tests fail with no mutant. Mend them, and run this again.")
    return {test: seen for file in keys for test, seen in known[file]["tests"].items()}


def covering(mutant: Mutant, source: str, record: dict) -> list[str]:
    """Return the tests that run the mutant's statement, those likely to fail soonest first."""
    lines, package = _lines_that_show(mutant.line, source), Path(mutant.path).parts[1]
    tests = [t for t, seen in record.items() if lines & {*seen["lines"].get(mutant.path, ())}]
    reach = {test: len(record[test]["lines"][mutant.path]) for test in tests}
    if 0 in lines:
        # A test may read a constant and run no line of its file.
        widest = max(reach.values(), default=1)
        reach |= {test: widest for test in _importing(mutant.path, record) if test not in reach}
        tests = list(reach)
    costs, cases = {}, Counter()
    for test in tests:
        # Another case of the same test, or a test of another package, is less likely to fail.
        cases[function := test.partition("[")[0]] += 1
        distance = 1 if test.startswith((f"tests/{package}/", "tests/released/")) else 3
        costs[test] = (record[test]["seconds"] + 0.02) * cases[function] ** 0.5 * distance
        costs[test] /= reach[test] ** 2  # a test that runs more of the file sees more of it
    return sorted(tests, key=costs.get)


def _importing(path: str, record: dict) -> list[str]:
    """The tests of the files that import a module."""
    package, _, module = path.removesuffix(".py").replace("/", ".").rpartition(".")
    line = re.compile(rf"^from {package}(\.{module} import| import .*\b{module}\b)", re.MULTILINE)
    files = {test.partition("::")[0] for test in record}
    files = {file for file in files if line.search((COPY / file).read_text(encoding="utf-8"))}
    return [test for test in record if test.partition("::")[0] in files]


def _lines_that_show(line: int, source: str) -> set[int]:
    """The lines of the statement; those of the whole file, if it runs only once for all tests."""
    around = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.stmt) and node.lineno <= line <= node.end_lineno
    ]
    functions = [node for node in around[:-1] if isinstance(node, ast.FunctionDef)]
    decorators = [ast.unparse(each) for node in functions for each in node.decorator_list]
    if not functions or any(re.match(r"(lru_)?cache\b", each) for each in decorators):
        return set(range(source.count("\n") + 2))
    return set(range(around[-1].lineno, around[-1].end_lineno + 1))


def judge(mutant: Mutant, record: dict, seconds: float) -> dict:
    """Plant a mutant, and run as many of its tests as fit in so many seconds."""
    path, start = COPY / mutant.path, time.monotonic()
    source = path.read_text(encoding="utf-8")
    mutated, tests = mutant.applied_to(source), covering(mutant, source, record)
    chosen, spent = [], 0.0
    for test in tests:
        if spent < seconds:
            chosen.append(test)
            spent += record[test]["seconds"]
    limit = 30 + 3 * spent
    try:
        _rewrite(path, mutated)
        caught_by = in_the_copy(first_failure, chosen, limit, timeout=10 * limit)
    except EOFError:
        caught_by = "a crash, or the time limit"
    finally:
        _rewrite(path, source)
    sides = source.splitlines(keepends=True), mutated.splitlines(keepends=True)
    return {
        "caught_by": caught_by,
        "met": len(chosen),
        "covering": len(tests),
        "allowed": seconds,
        "seconds": time.monotonic() - start,
        "diff": "".join(difflib.unified_diff(*sides, f"a/{mutant.path}", f"b/{mutant.path}")),
    }


def _rewrite(path: Path, source: str) -> None:
    path.write_text(source, encoding="utf-8")
    # Python would take bytecode of the same second and the same length for current.
    for stale in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        stale.unlink()


def digest(paths) -> str:
    """Return a short hash of what these files hold."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def copy_project() -> None:
    """Make the copy anew, and have new processes use it."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT, COPY, ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    os.environ.update(PYTHONPATH=str(COPY), NUMBA_CACHE_DIR=str(WORK / "numba"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--seconds", type=float, default=40, help="of tests, for each mutant")
    parser.add_argument("tests", nargs="*", default=TESTS, help="folders or files of tests")
    options = parser.parse_args()

    copy_project()
    record, mutants = lines_by_test(options.tests), draw(options.seed, options.count)
    store = WORK / f"seed-{options.seed}-{digest((COPY / 'qpm').rglob('*.py'))}.json"
    verdicts = json.loads(store.read_text()) if store.exists() else {}
    suite = digest(sources(options.tests))
    for number, mutant in enumerate(mutants, 1):
        old = verdicts.get(mutant.name)
        # A survivor is tried again when the tests change, or when more of them fit.
        if old is None or not (old["caught_by"] or _still_holds(old, suite, options.seconds)):
            verdicts[mutant.name] = judge(mutant, record, options.seconds) | {"suite": suite}
            store.write_text(json.dumps(verdicts, indent=1))
        verdict = verdicts[mutant.name]["caught_by"] or "SURVIVED"
        print(f"{number}/{len(mutants)} {mutant.name}: {verdict}", flush=True)

    survivors = [mutant.name for mutant in mutants if not verdicts[mutant.name]["caught_by"]]
    for name in survivors:
        print(
            "\n{} passed {met} of {covering} tests\n{diff}".format(name, **verdicts[name]), end=""
        )
    print(f"\nCaught {len(mutants) - len(survivors)} of {len(mutants)}.")


def _still_holds(verdict: dict, suite: str, seconds: float) -> bool:
    met_enough = verdict["met"] == verdict["covering"] or verdict["allowed"] >= seconds
    return verdict["suite"] == suite and met_enough


if __name__ == "__main__":
    main()
