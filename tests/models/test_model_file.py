"""TOML model files."""

import re
from pathlib import Path

import pytest

import fracsir_fast as fs
from fracsir_fast import read_model
from fracsir_fast.system._saving import MAX_FILE_BYTES

SAMPLE = Path(__file__).parent / "samples" / "version1.toml"
TEXT = SAMPLE.read_text()
EXPECTED = fs.CompartmentModel(
    ["S", "I", "R"],
    {"S -> I": "beta*season*S*I/size", "I -> R": "gamma*I", "-> S": 0.5},
    {
        "beta": fs.Steps([20, 60], [0.6, 0.1, 0.4]),
        "season": "1 + 0.3*cos(2*pi*t/365)",
        "gamma": 0.2,
        "size": 1000,
    },
    alpha=[0.9, 0.8, 0.9],
    infected=["I"],
)


def read(folder, content):
    (folder / "model.toml").write_bytes(content)
    return read_model(folder / "model.toml")


def test_version_1_opens_whole():
    assert read_model(SAMPLE) == (EXPECTED, [990, 10, 0])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_editors_save_them(tmp_path, encoding, ending):
    assert read(tmp_path, f"# modèle\n{TEXT}".replace("\n", ending).encode(encoding))[0] == EXPECTED


def test_quoted_numbers_and_the_fences_of_a_copied_block(tmp_path):
    quoted = re.sub(r"(?<=[ \[])(\d[\d.]*)(?=[,\]\n]| })", r'"\1"', TEXT).replace('S" = "0.5"', 'S" = 0.5')
    assert '"990"' in quoted
    assert read(tmp_path, f"```toml\n{quoted}```\n".encode()) == (EXPECTED, [990, 10, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("version = 1", "version = 5"), "reads up to 4"),
        (TEXT.replace("infected", "infectd"), "Did you mean 'infected'"),
        (TEXT + "alpha = 0.5", r"alpha is inside \[parameters\]"),
        (TEXT.replace('"I -> R"', "I -> R"), "not valid TOML.*line 9"),
        (TEXT.replace("breaks", "times"), "steps of beta are written"),
        (TEXT.replace("0.2", "true"), "gamma must be a number"),
        (TEXT.replace("I = 10", "I = -10"), "y0 must not be negative"),
        ("", "no compartments"),
        ("y0 = " + "[" * 5000, "nested too deeply|not valid TOML"),
        ("#" * (MAX_FILE_BYTES + 1), "limit of 4 MiB"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"model.toml.*({message})"):
        read(tmp_path, text.encode())
