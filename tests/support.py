"""What several test files need."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import fracsir_fast as fs

ROOT = Path(__file__).parents[1]


def error_over_peak(got, exact):
    """The largest error of any row, over that row's largest size."""
    exact = np.asarray(exact, float)
    return (np.abs(got - exact) / np.abs(exact).max(axis=-1, keepdims=True)).max()


def run_python(*arguments, folder=None, **variables):
    """The output of a new interpreter that imports the package under test."""
    path = os.pathsep.join(filter(None, [str(Path(fs.__file__).parents[1]), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path} | variables
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
