import hashlib
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracsir_fast as fs

SAMPLES = Path(__file__).parent / "samples"
SAMPLE = SAMPLES / "version1-pece.stepper"
# Each sample was saved after 300 steps of 0.05 from START, at t0 = 2.
START = [0.95, 0.03, 0.02]
LOCKDOWN = fs.SIR(fs.Steps([10], [0.6, 0.2]), "0.3 + 0.1*sin(t)", birth=0.02, death=0.02, alpha=(0.9, 0.7, 1))
SAVED = {
    "pece": LOCKDOWN,
    "nsfd": LOCKDOWN,
    "grunwald": LOCKDOWN,
    "l1": fs.MittagLefflerSIR(3, 7, alpha=0.7, alpha_infectivity=0.9, death=0.01),
}


@pytest.mark.parametrize("method", SAVED)
def test_files_of_version_one_still_go_on(method):
    stepper = fs.Stepper.load(SAMPLES / f"version1-{method}.stepper")
    assert (stepper.model, stepper.t) == (SAVED[method], 17)
    stepper.advance_to(40)
    want = SAVED[method].solve((2, 40), START, method=method, dt=0.05, history="direct").y[:, -1]
    np.testing.assert_allclose(stepper.y, want, rtol=1e-11)


def signed(content):
    return content[:-32] + hashlib.sha256(content[:-32]).digest()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: b"", "empty"),
        (lambda content: content[:10], "cut short"),
        (lambda content: content[:100], "cut short"),
        (lambda content: content[:-1], "cut short"),
        (lambda content: content + b"\n", "checksum"),
        (lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:], "checksum"),
        (lambda content: content[:20] + b"\5" + content[21:], "version 5, and this release reads up to 4"),
        (lambda content: content[:30] + b"\7" + content[31:], "damaged"),
        (lambda content: content.replace(b"\r\n", b"\n"), "not a saved stepper"),
        (lambda content: pickle.dumps(LOCKDOWN), "not a saved stepper"),
        (lambda content: signed(content.replace(b'"SIR"', b'"XYZ"')), "does not describe a stepper"),
        (lambda content: signed(content.replace(b'"pece"', b'"nsfd"')), "this model and method need"),
        (lambda content: signed(content[:-40] + b"\xff" * 40), "not finite"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(spoil, message, tmp_path):
    (tmp_path / "run").write_bytes(spoil(SAMPLE.read_bytes()))
    with pytest.raises(ValueError, match=f"cannot load .*run: .*{message}"):
        fs.Stepper.load(tmp_path / "run")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    path = tmp_path / "run"
    path.write_bytes(b"old")
    with pytest.raises(TypeError, match="is a Python function"):
        LOCKDOWN.replace(beta=abs).stepper(START, 0.1).save(path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        LOCKDOWN.stepper(START, 0.1).save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")
