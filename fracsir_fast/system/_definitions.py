"""Named expressions of the state. Each is written out wherever it is used, so nothing further on knows it."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ..expressions._parser import MOST_PARTS, blaming, parse
from ..expressions._trees import (
    Tree,
    fits_within,
    in_dependency_order,
    multiply,
    names_in,
    substitute,
    transform,
)

MOST_DEPTH = 100  # of an expression with its definitions written out


class Definition(NamedTuple):
    """A named expression, in terms of compartments, parameters and memory terms alone."""

    tree: Tree
    text: str


def read_definitions(texts: Iterable[tuple[str, str]], names: Collection[str]) -> dict[str, Definition]:
    """Parse pairs of a name and an expression, in which ``names`` and the other definitions may occur."""
    given = dict(texts)
    known = dict.fromkeys([*names, *given])
    trees = {name: parse(text, f"definition {name}", known, is_flow=True) for name, text in given.items()}
    definitions: dict[str, Definition] = {}
    for name, tree in in_dependency_order(trees, "the definitions go").items():
        with blaming(f"definition {name}", given[name]):
            definitions[name] = Definition(write_out(tree, definitions), given[name])
    return {name: definitions[name] for name in given}


def write_out(tree: Tree, definitions: Mapping[str, Definition]) -> Tree:
    """The tree as if each definition in it had been typed there."""
    used = {name: definitions[name].tree for name in names_in(tree) if name in definitions}
    if not used:
        return tree
    tree = substitute(tree, used)
    if not fits_within(tree, MOST_PARTS, MOST_DEPTH):  # each definition could double the size of the last
        raise ValueError(
            f"with its definitions written out it has over {MOST_PARTS:,} parts, or {MOST_DEPTH} levels"
        )
    return transform(tree, _flattened)


def _flattened(tree: Tree) -> Tree:
    return multiply(tree[1:]) if isinstance(tree, tuple) and tree[0] == "*" else tree
