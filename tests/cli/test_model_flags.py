"""A model file and the flags that describe the same model give the same output, in every subcommand."""

import shlex
from pathlib import Path

import pytest
from outbreaks import ILL

import fracsir_fast as fs
from fracsir_fast.cli import main

pytestmark = pytest.mark.usefixtures("in_temporary_folder")

FIT = "fit {} flu.csv --counts current --starts 1 --no-intervals"
FADING = "--derivative 'variable-order(1 - k*t, form=integral)'"


@pytest.fixture
def output(in_temporary_folder, capsys):
    Path("flu.csv").write_text("day,ill\n" + "".join(f"{day},{ill}\n" for day, ill in enumerate(ILL, 1)))

    def output(line):
        status, printed = main(shlex.split(line)), capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return output


@pytest.mark.parametrize(
    "line",
    [
        FIT + " --y0 762,1,0 --free alpha",
        FIT + " --y0 700,1,0 --fix beta,gamma",
        FIT + " --fix alpha",
        f"solve {{}} --y0 762,1,0 --t-end 9 {FADING} --set k=0.01",
        "solve {} --y0 762,1,0 --t-end 9 --birth 'b*exp(-t)' --set b=3",
        "analyze {} --birth 763*mu --death mu --vary mu=0.1,2 --points 5",
        f"sensitivity {{}} --y0 762,1,0 --t-end 9 {FADING} --vary k=0,0.01 --vary gamma=0.3,0.5 --samples 16",
        "control {} --y0 762,1,0 --t-end 9 --death u --control u=0,0.1 --cost 'I + 1e5*u**2' --rtol 1e-2",
    ],
)
def test_the_file_of_a_built_in_model_stands_for_its_flags(output, line):
    fs.SIR(1.7, 0.45, population=763).to_toml("sir.toml")
    assert output(line.format("sir.toml")) == output(
        line.format("sir --beta 1.7 --gamma 0.45 --population 763")
    )


def test_a_population_that_was_left_at_its_default_is_estimated(output):
    fs.SIR(1.7, 0.45).to_toml("sir.toml")
    printed = output(FIT.format("sir.toml") + " --fix alpha,gamma")
    assert printed == output(FIT.format("sir --beta 1.7 --gamma 0.45") + " --fix alpha,gamma")
    assert "\npopulation " in printed


def test_the_order_and_the_derivative_of_a_file_change_together(output):
    flows, rest = {"X ->": "X"}, "--y0 1 --t-end 2 --points 3 --output -"
    fs.CompartmentModel(["X"], flows, {}, alpha=0.8).to_toml("caputo.toml")
    fs.CompartmentModel(["X"], flows, {}, derivative=fs.VariableOrder("1 - 0.1*t", "integral")).to_toml(
        "b.toml"
    )
    assert output(f"solve caputo.toml --alpha 1 {FADING} --set k=0.1 {rest}") == output(f"solve b.toml {rest}")


def test_only_numbers_with_an_effect_are_offered_to_a_fit(output, capsys):
    order = fs.VariableOrder("1 - k*t", "integral")
    fs.CompartmentModel(["I"], {"I ->": "g*I"}, {"g": 1, "k": 0.01}, derivative=order).to_toml("a.toml", [9])
    assert main(FIT.format("a.toml").split()) == 2
    assert capsys.readouterr().err.endswith("--free, from g, k\n")


def test_a_start_by_name_may_hold_expressions(output):
    line = FIT.format("sir --population 763 --fix alpha")
    assert output(f"{line} --y0 'S=max(population, 1) - I, I=1'") == output(f"{line} --y0 762,1,0")


def test_a_picture_names_no_order_where_the_memory_changes(output):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        output(f"solve sir --beta 2 --gamma 1 --y0 0.9,0.1,0 --t-end 9 {FADING} --set k=0.01 --plot a.svg")
    assert "SIR, memory that changes in time" in Path("a.svg").read_text(encoding="utf-8")
