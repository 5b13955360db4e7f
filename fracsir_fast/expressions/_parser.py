"""Parsing arithmetic into trees."""

import ast
import contextlib
import functools
import keyword
import math
import re
from collections.abc import Callable, Collection, Iterator

from .._checks import brief, unknown_name
from ._functions import CONSTANTS, FUNCTIONS
from ._trees import Tree, add, fits_within, fold, multiply, names_in, terms_of

MAX_CHARACTERS = 10_000
MAX_DEPTH = 50
MAX_PARTS = 20_000  # more than the characters can spell, unless parts are repeated
_CHAINS = {ast.Add: ("+", 1), ast.Sub: ("+", -1), ast.Mult: ("*", 1), ast.Div: ("*", -1)}
# The functions that read the past, and how each is written.
MEMORY_FUNCTIONS = {"after": "after(law)", "aged": "aged(I, law)", "lagged": "lagged(I, lag)"}
_MEMORY_CALL = re.compile(rf"\b({'|'.join(MEMORY_FUNCTIONS)})[\s)]*\(")
_AT_TIME = re.compile(r"\b([^\W\d]\w*)\s*\(\s*t\s*([-+)])")  # X(t) and X(t - tau)
_ALLOWED = f"numbers, names, + - * / % ** ^, brackets, {', '.join(FUNCTIONS)} and where(a < b, x, y)"
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"
_WHERE = "write where(condition, if true, if false), as in where(10 < t < 20 and I > 5, a, b)"


def parse(text: str, where: str, known: Collection[str] | None = None, *, is_flow: bool = False) -> Tree:
    """The tree of an expression, in any names or the ``known`` ones. ``where`` tells an error whose it is."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"{where} has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    with blaming(where, text):
        tree = _parse(_AT_TIME.sub(_as_lagged, text) if is_flow else text)
        if not is_flow and (call := _MEMORY_CALL.search(text)):
            raise ValueError(f"{call[1]} can stand only in the flows or definitions of a CompartmentModel")
    if known is not None:
        check_names(tree, known, f"{where} = {brief(text)}")
    return tree


@contextlib.contextmanager
def blaming(where: str, text: str) -> Iterator[None]:
    """Begin the message of a ValueError with the expression that caused it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where} = {brief(text)}: {error}") from None


def has_time_arguments(text: str) -> bool:
    """Whether a flow writes a name with a time, as in X(t) or X(t - tau)."""
    return _AT_TIME.sub(_as_lagged, text) != text


def _as_lagged(call: re.Match[str]) -> str:
    """X(t) becomes X, and X(t - tau) becomes lagged(X, t=0 - tau), whose keyword holds the shift in time."""
    name, following = call.groups()
    if not _may_be_law(name) or name == "sum" or (keyword.iskeyword(name) and name != "lambda"):
        return call[0]
    return f" {name} " if following == ")" else f"lagged({name}, t=0 {following}"


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Tree:
    # Python looks for its keywords first, and turns a wide letter of a name into the plain one afterwards.
    text = re.sub(r"\blambda\b", "\N{FULLWIDTH LATIN SMALL LETTER L}ambda", text.replace("^", "**"))
    # Python would skip a comment, and warn about an odd string or a number that runs into a word.
    stray = re.search(r"[#'\"\\\0\ud800-\udfff]|(?<![\w.])[\d.]+(?:and|else|for|if|in|is|not|or)", text)
    if stray:
        raise ValueError(f"{stray.group()!r} is not arithmetic. Allowed: {_ALLOWED}")
    try:
        tree = _convert(ast.parse(" ".join(text.split()), mode="eval").body)
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise ValueError(f"it is {_TOO_DEEP}") from None
        raise ValueError(f"it cannot be read ({error.msg}). Allowed: {_ALLOWED}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"it has too many terms, or is {_TOO_DEEP}") from None
    if fits_within(tree, MAX_PARTS, 1 + MAX_DEPTH):
        return tree
    if fits_within(tree, MAX_PARTS, MAX_PARTS):
        raise ValueError(f"it is {_TOO_DEEP}")
    raise ValueError(f"it has over {MAX_PARTS:,} parts, as the middle of a < b < c counts twice")


def _convert(node: ast.expr) -> Tree:
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return fold(float, value)
        case ast.Name(name):
            return name
        case ast.UnaryOp(ast.UAdd(), operand):
            return add([(1, _convert(operand))])
        case ast.UnaryOp(ast.USub(), operand):
            return add([(-1, _convert(operand))])
        case ast.BinOp(left, ast.Pow(), right):
            return _apply("**", math.pow, left, right)
        case ast.BinOp(left, ast.Mod(), right):
            return _convert_call("mod", left, right)
        case ast.BinOp(left, ast.MatMult(), right):
            return "@", _convert(left), _convert(right)
        case ast.BinOp(op=op) if type(op) in _CHAINS:
            return _convert_chain(node, _CHAINS[type(op)][0])
        case ast.Call(ast.Name("sum"), args, keywords):
            if keywords or len(args) != 1:
                raise ValueError("sum takes one argument, which it adds up over the groups")
            return "sum", _convert(args[0])
        case ast.Call(ast.Name("lagged"), [ast.Name(name)], [ast.keyword("t", shift)]):  # see _as_lagged
            return "lagged", name, add((-sign, term) for sign, term in terms_of(_convert(shift)) if term != 0)
        case ast.Call(ast.Name(name), args, keywords) if name in MEMORY_FUNCTIONS:
            if keywords or len(args) != 1 + MEMORY_FUNCTIONS[name].count(","):
                raise ValueError(
                    f"write {MEMORY_FUNCTIONS[name]}, with a time or a law such as gamma(mean=5, sd=2)"
                )
            return name, *map(_convert, args[:-1]), _convert_law(args[-1])
        case ast.Call(ast.Name("where"), args, keywords):
            if keywords or len(args) != 3:
                raise ValueError(_WHERE)
            return "where", _convert_condition(args[0]), *map(_convert, args[1:])
        case ast.Call(ast.Name(name), args, []):
            return _convert_call(name, *args)
        case ast.Call(ast.Name(name)) if name not in FUNCTIONS:
            raise ValueError(
                f"a law must be the whole last argument of {' or '.join(MEMORY_FUNCTIONS.values())}"
            )
    raise ValueError(f"{brief(ast.unparse(node))} is not arithmetic. Allowed: {_ALLOWED}")


def _convert_call(name: str, *args: ast.expr) -> Tree:
    if name not in FUNCTIONS:
        unknown = unknown_name("function", name, [*FUNCTIONS, *MEMORY_FUNCTIONS, "sum", "where"])
        raise ValueError(f"{unknown}. A product is {name}*(...), and a lag in a flow {name}(t - tau)")
    function = FUNCTIONS[name]
    if function.selects and len(args) < 2:
        raise ValueError(f"{name} takes two or more arguments")
    if not function.selects and len(args) != function.arguments:
        raise ValueError(f"{name} takes {'one argument' if function.arguments == 1 else 'two arguments'}")
    return _apply(name, function.calculate, *args)


def _convert_condition(node: ast.expr) -> Tree:
    match node:
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            sides = [*map(_convert, [left, *others])]
            links = [(_COMPARISONS[type(op)], *sides[k : k + 2]) for k, op in enumerate(ops)]
            return ("and", *links) if links[1:] else links[0]
        case ast.BoolOp(op, parts):
            return type(op).__name__.lower(), *map(_convert_condition, parts)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):  # as NumPy has them
            return "and" if isinstance(op, ast.BitAnd) else "or", *map(_convert_condition, [left, right])
        case ast.UnaryOp(ast.Not(), operand):
            return "not", _convert_condition(operand)
    raise ValueError(f"{brief(ast.unparse(node))} is not a comparison: {_WHERE}")


def _convert_law(node: ast.expr) -> Tree:
    match node:
        case ast.Call(ast.Name(name), args, named) if _may_be_law(name):
            keywords = [""] * len(args) + [one.arg or "**" for one in named]
            return f"{name}({','.join(keywords)})", *map(_convert, [*args, *(one.value for one in named)])
    return _convert(node)


def _may_be_law(name: str) -> bool:
    return name not in FUNCTIONS and name not in MEMORY_FUNCTIONS and name != "where"


def _convert_chain(node: ast.expr, symbol: str) -> Tree:
    """A run of + and -, or of * and /, counts as one level however long it is."""
    parts = []
    while isinstance(node, ast.BinOp) and _CHAINS.get(type(node.op), "?")[0] == symbol:
        parts.append((_CHAINS[type(node.op)][1], _convert(node.right)))
        node = node.left
    parts.append((1, _convert(node)))
    return add(parts[::-1]) if symbol == "+" else multiply(parts[::-1])


def _apply(name: str, function: Callable[..., float], *args: ast.expr) -> Tree:
    """A call, or its value if the arguments are numbers."""
    operands = [*map(_convert, args)]
    if all(isinstance(operand, float) for operand in operands):
        return fold(function, *operands)
    return (name, *operands)


def check_names(tree: Tree, known: Collection[str], where: str) -> None:
    """Refuse a name that is not known, nor t, nor a constant."""
    for name in names_in(tree):
        if name not in known and name != "t" and name not in CONSTANTS:
            is_call = f"{name}(" in where  # sine(t) was read as a name with a time
            allowed = dict.fromkeys([*known, "t", *CONSTANTS, *(FUNCTIONS if is_call else ())])
            raise ValueError(f"{where}: {unknown_name('name', name, allowed)}")
