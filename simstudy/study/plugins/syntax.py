"""The syntax trees by which a plug-in's code is digested.

`reached_code` picks the part of a user's files that a plug-in depends on, so that other edits cost
no stored work. `outline` writes it in a form that is the same under every Python, unlike
`ast.unparse` and bytecode.
"""

import __future__

import ast
import linecache
import sys
import warnings
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import groupby
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from simstudy.study.plugins.sources import Sources, imports_of

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_Import = ast.Import | ast.ImportFrom
_DOCUMENTED = (ast.Module, ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_ALTERING = {"append", "add", "extend", "insert", "update", "setdefault"}
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def reached_code(
    sources: Sources, module: str, attribute: str
) -> tuple[list[ast.Module], set[str]]:
    """Return the code behind an attribute, a tree per file, and the other modules it imports."""
    trees: dict[str, ast.Module] = {}
    waiting = [module]
    elsewhere = set()
    while waiting:
        name = waiting.pop()
        if name.partition(".")[0] not in sources:
            elsewhere.add(name)
        elif name in sources and name not in trees:
            tree = trees[name] = ast.parse(sources[name].text)
            if name == module:
                tree.body = _needed(tree.body, attribute.partition(".")[0])
            imports = imports_of(tree, name, sources[name].path)
            if name != module and module in imports:  # it may use any part of the first module
                trees[module] = ast.parse(sources[module].text)
                imports |= sources[module].imports
            waiting.extend(imports)
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    return list(trees.values()), elsewhere


def _needed(statements: list[ast.stmt], name: str) -> list[ast.stmt]:
    """Drop the definitions, assignments and imports that ``name`` does not lead to."""
    statements = [each for each in statements if not _runs_only_as_script(each)]
    imported = {_alias(a) for each in statements if isinstance(each, _Import) for a in each.names}
    own = set().union(*(_bound(each) or () for each in statements)) - imported
    wanted = {name}
    written = {
        each.name: _written_to(each) for each in statements if isinstance(each, _DEFINITIONS)
    }

    def matters(statement: ast.stmt) -> bool:
        bound, called = _bound(statement), _may_change(statement) & own
        changed = called.union(*(written.get(each, ()) for each in called)) & own
        return bound is None or bool(wanted & (bound | changed))

    while new := _names(*filter(matters, statements)) - wanted:  # the transitive closure
        wanted |= new
    if wanted & {"globals", "eval", "vars"}:  # anything may be reached
        return statements
    kept = list(filter(matters, statements))
    for statement in kept:
        if isinstance(statement, _Import) and _bound(statement):
            statement.names = [alias for alias in statement.names if _alias(alias) in wanted]
    return kept


def _bound(statement: ast.stmt) -> set[str] | None:
    """Return the names that a statement defines, or None if it is there for its effects."""
    match statement:
        case ast.FunctionDef() | ast.ClassDef():
            return {statement.name}
        case ast.Import(names) | ast.ImportFrom(names=names) if names[0].name != "*":
            return set(map(_alias, names))
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return {name}
    return None


def _may_change(statement: ast.stmt) -> set[str]:
    """Return the names that a definition calls or passes on, as in ``@table.register``."""
    if isinstance(statement, _DEFINITIONS):
        return _names(*statement.decorator_list)
    return _names(*(node for node in ast.walk(statement) if isinstance(node, ast.Call)))


def _written_to(definition: ast.stmt) -> set[str]:
    """Return the names whose values a function alters, as one that fills a registry does."""
    found = set()
    for node in ast.walk(definition):
        match node:
            case ast.Subscript(owner, ctx=ast.Store()) | ast.Attribute(owner, ctx=ast.Store()):
                found |= _names(owner)
            case ast.Call(ast.Attribute(owner, method)) if method in _ALTERING:
                found |= _names(owner)
            case ast.Global(names):
                found.update(names)
    return found


def _names(*trees: ast.AST) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _alias(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _runs_only_as_script(statement: ast.stmt) -> bool:
    guard = isinstance(statement, ast.If) and not statement.orelse and ast.unparse(statement.test)
    return guard == "__name__ == '__main__'"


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


class Written(NamedTuple):
    """A definition, and its text as it would stand at the margin."""

    node: ast.AST
    text: str


def function_outline(code: CodeType) -> str | None:
    """Return the outline of a live function, or None if its source is gone or has been edited."""
    return (written := function_source(code)) and outline(written.node)


def function_source(code: CodeType) -> Written | None:
    """Return the source of a live function, likewise."""
    return _function_source(code, code.co_filename)  # code objects compare without their file


@cache
def _function_source(code: CodeType, file: str) -> Written | None:
    linecache.checkcache(file)
    text = "".join(linecache.getlines(file))
    flags = code.co_flags & __future__.annotations.compiler_flag
    for statements in _compilation_units(text):
        for candidate in _compiled(statements, flags):
            if candidate.co_name == code.co_name and bytecode(candidate) == bytecode(code):
                node = _node_of(candidate, statements)
                return _written(node, text) if node else None
    return None


def class_source(cls: type) -> Written | None:
    """Return the source of a live class: that around its methods, or else the last of its name."""
    methods = [each.__code__ for each in vars(cls).values() if isinstance(each, FunctionType)]
    methods = [code for code in methods if code.co_qualname.startswith(f"{cls.__qualname__}.")]
    if not all(map(function_source, methods)):
        return None
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    # A notebook's cells are in this cache, in the order in which they were run, with no time.
    cells = [name for name, entry in linecache.cache.items() if entry[1:2] == (None,)]
    files = [code.co_filename for code in methods[:1]] or ([file] if file else cells[::-1])
    for text in ("".join(linecache.getlines(each)) for each in files):
        nodes = (n for s in next(iter(_compilation_units(text)), ()) for n in ast.walk(s))
        found = [n for n in nodes if isinstance(n, ast.ClassDef) and n.name == cls.__name__]
        for line in (code.co_firstlineno for code in methods[:1]):
            found = [node for node in found if node.lineno <= line <= (node.end_lineno or 0)]
        if found:
            return _written(found[0], text) if len(found) == 1 else None
    return None


def _written(node: _Function | ast.ClassDef, text: str) -> Written:
    if isinstance(node, ast.Lambda) or node.col_offset:
        return Written(node, ast.unparse(node))
    first = min(each.lineno for each in (node, *node.decorator_list))
    return Written(node, "\n".join(text.split("\n")[first - 1 : node.end_lineno]))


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
