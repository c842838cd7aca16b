"""Code in a form that is the same under every Python, unlike `ast.unparse` and bytecode."""

import __future__

import ast
import linecache
import warnings
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import groupby
from types import CodeType
from typing import Any

_DOCUMENTED = (ast.Module, ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def outline(node: Any) -> str:
    """Return a syntax tree as text, without layout, comments and docstrings."""
    if isinstance(node, list):
        return f"[{','.join(map(outline, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)  # what `repr` escapes depends on the version of Unicode
    fields = dict(ast.iter_fields(node))
    if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
        fields["body"] = node.body[1:]
    if isinstance(node, ast.JoinedStr):
        fields["values"] = list(_joined(node.values))
    # A new Python adds fields, which are empty in code that an older one can run.
    filled = sorted(name for name, value in fields.items() if value not in (None, []))
    return f"{type(node).__name__}({','.join(f'{n}={outline(fields[n])}' for n in filled)})"


def _joined(parts: list[ast.expr]) -> Iterator[object]:
    """Join an f-string's runs of plain text, which the versions split differently."""
    for is_text, run in groupby(parts, lambda part: isinstance(part, ast.Constant)):
        if not is_text:
            yield from run
        elif text := "".join(vars(part)["value"] for part in run):
            yield text


def function_outline(code: CodeType) -> str | None:
    """Return the outline of a live function, or None if its source is gone or has been edited."""
    return _function_outline(code, code.co_filename)  # code objects compare without their file


@cache
def _function_outline(code: CodeType, file: str) -> str | None:
    linecache.checkcache(file)
    text = "".join(linecache.getlines(file))
    flags = code.co_flags & __future__.annotations.compiler_flag
    for statements in _compilation_units(text):
        for candidate in _compiled(statements, flags):
            if candidate.co_name == code.co_name and bytecode(candidate) == bytecode(code):
                node = _node_of(candidate, statements)
                return outline(node) if node else None
    return None


def bytecode(code: CodeType) -> list[Any]:
    """Return what a code object does, without its place in the file."""
    constants = [
        bytecode(each) if isinstance(each, CodeType) else (type(each).__name__, each)
        for each in code.co_consts
    ]
    variables = code.co_varnames, code.co_freevars, code.co_argcount, code.co_kwonlyargcount
    return [code.co_code, code.co_exceptiontable, code.co_names, variables, constants]


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all those within it."""
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from nested_code(each)


@lru_cache(maxsize=16)
def _compilation_units(text: str) -> list[tuple[ast.stmt, ...]]:
    """A file is compiled whole, and a notebook's cell by statement; their bytecode differs."""
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(text).body
    except (SyntaxError, ValueError):
        return []
    return [tuple(statements), *((each,) for each in statements)]


@lru_cache(maxsize=16)
def _compiled(statements: tuple[ast.stmt, ...], flags: int) -> list[CodeType]:
    tree = ast.Module(list(statements), type_ignores=[])
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(nested_code(compile(tree, "", "exec", flags, dont_inherit=True)))
    except SyntaxError:
        return []


def _node_of(code: CodeType, statements: tuple[ast.stmt, ...]) -> _Function | None:
    """Return the definition that was compiled to a code object."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    if code.co_name != "<lambda>":
        named = (n for n in nodes if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef))
        return next(n for n in named if [*n.decorator_list, n][0].lineno == code.co_firstlineno)
    # Lambdas may share a line. Ours is the innermost whose body holds our last instruction.
    last = max((line or 0, column or 0) for line, _, column, _ in code.co_positions())
    lambdas = [n for n in nodes if isinstance(n, ast.Lambda) and n.lineno == code.co_firstlineno]
    around = (n for n in lambdas if _start(n.body) <= last < _end(n.body))
    return max(around, key=_start, default=None)


def _start(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _end(node: ast.expr) -> tuple[int, int]:
    return node.end_lineno or 0, node.end_col_offset or 0
