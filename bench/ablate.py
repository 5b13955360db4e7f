"""Switch each rule of the integrator off in turn, and name a test that then fails.

    python bench/ablate.py [RULE ...]

It builds a copy of the package in build/ablate, whose rules can be set, and forks a run of the tests for each.
A test that never ends counts as failing. The exit status is the number of rules that no test notices.
"""

import importlib
import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / "build" / "ablate"
TABLE = Path("fracsir_fast/_core/integrator/rules.pxi")
RULES = re.findall(r"^cdef double (\w+) =", (ROOT / TABLE).read_text(), re.MULTILINE)
TESTS = ["solvers", "stays", "memory", "language/test_where.py"]
SECONDS = 10  # of processor time, for one test

NEVER = 1e15  # as a count, or a factor
WITHOUT = {
    0: """SINCE_JUMP WITHIN_STEP LEAST_JUMP LEAST_RISE UNRESOLVED POWERS_TRIES EARLY_CROSSING CANCELLING
        STEP_RANGE FLOOR_DEPTH NOTHING FURTHEST_LEAD PASSED_ON FALLEN_RATE COLLAPSE RESOLUTION TABLE_END
        CANCELLED NOTABLE_NOISE NOTABLE_TIME_NOISE TIME_NOISE_KEPT
        NOISE_RANGE HIGHEST_PLATEAU SLOW_TAIL HIDDEN_KINK KINK_MARGIN ROUGH_FALL TINY_JUMP STALLED_BUT_CLOSE
        NEXT_SWEEP EASY NEWTON_ITERATION_COST STALE_RATE FEW_STEPS MIN_FACTOR
        NEAR_START MARGIN_ROUNDING WOBBLE DIP_PIECES PROPAGATED_OPENING PROBES SURPRISE
        SUSPECT_ERROR SUSPECT_FALL NEAR_LIMIT SLIDING STEEPENINGS HELD_STEPS
        FAR_CHANGE POLE_SPACINGS""",
    1: """LAG_TIGHTENING SWITCH_TIGHTENING RISING_RTOL AFTER_POWERS LAST_STRETCH
        FURTHEST_HORIZON SENSITIVITY_SLACK TIME_NOISE_MARGIN SINGULAR_START
        ITERATION_SHARE TARGET OPENING_SHARE SURE_ZOOMS JACOBIANS
        LOOSEST_SOLVE TIGHTEST_SOLVE REACH_GROWTH MANY_STEPS""",
    NEVER: """OPENING_REACH MUNTZ_REACH SMOOTHING
        LARGEST_UNIT MAX_RISE HORIZON_CHANGE MAX_NOISE_SHARE INHERITED TERM_ROUNDING KINK_STEPS
        LEAST_DAMPING MILD_DAMPING MAX_DAMPING WILD MAX_QUICK NEWTON_GROWTH SPARSE_COST MAX_GROWTH MAX_RATIO
        STAY_OPENING OWN_TIME RETRY_GROWTH SHORTFALL SMOOTH_ENOUGH SMOOTH_ORDER
        POLE_GROWTH ISOLATED PACE_PERIOD HOPELESS CHATTER_PERIOD NOISY_STEPS BEARABLE_WORK FLIPS
        EMPTY_UNIT POLE_SHARE EXCUSED_ERROR""",
    1e3: "PATIENCE NEWTON_ITERATIONS LONG_SEARCH",
    30: "OPENING_ITERATIONS",  # as on a later step
    16: "OPENING_POWER",  # likewise
    4.01: "SECOND_GROWTH",  # likewise
    0.79: "FAILURE_FACTOR",  # the next length on the grid
}
OFF = {name: off for off, names in WITHOUT.items() for name in names.split()}


def build():
    setter = f"\n\ndef set_rule(name, value):\n    global {', '.join(RULES)}\n"
    setter += "".join(f"    if name == '{name}':\n        {name} = value\n" for name in RULES)
    shutil.copytree(ROOT / "fracsir_fast", COPY / "fracsir_fast", dirs_exist_ok=True)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / name, COPY)
    (COPY / TABLE).write_text((ROOT / TABLE).read_text() + setter)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=COPY, check=True)


class Ablation:
    """A plugin that takes over pytest's loop."""

    def __init__(self, names):
        self.names, self.unnoticed, self.seconds = names, [], {}

    def first_failure(self, name, value, tests):
        reader, writer = os.pipe()
        if os.fork() == 0:
            importlib.import_module("fracsir_fast._core.integrator").set_rule(name, value)
            for test in tests:
                os.write(writer, f"{test.nodeid}\n".encode())
                signal.setitimer(signal.ITIMER_PROF, SECONDS)
                if any(report.failed for report in runtestprotocol(test, log=False)):
                    os._exit(1)
            os._exit(0)
        os.close(writer)
        with os.fdopen(reader) as started:
            starts = [(line.strip(), time.perf_counter()) for line in started]
        if not self.seconds:
            self.seconds = {test: end - start for (test, start), (_, end) in itertools.pairwise(starts)}
        last = starts[-1][0]
        return last if os.wait()[1] else None

    def pytest_runtestloop(self, session):
        if failure := self.first_failure("", 0, session.items):
            pytest.exit(f"{failure} fails with every rule on", 1)
        # The budgets notice most rules, and the other tests go quickest first.
        tests = sorted(
            session.items, key=lambda t: ("test_work" not in t.nodeid, self.seconds.get(t.nodeid, 0))
        )
        for name in self.names:
            failure = self.first_failure(name, OFF[name], tests)
            print(f"{name:24}{failure or 'NO TEST FAILS'}", flush=True)
            self.unnoticed += [] if failure else [name]
        return True


if __name__ == "__main__":
    build()
    sys.path.insert(0, str(COPY))
    ablation = Ablation(sys.argv[1:] or RULES)
    status = pytest.main(["-qs", *(str(ROOT / "tests" / name) for name in TESTS)], [ablation])
    sys.exit(status or len(ablation.unnoticed))
