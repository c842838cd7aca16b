"""The part of a user's files that a plug-in leads to, so that other edits cost no stored work."""

import ast

from simstudy.study.plugins.sources import Sources, imports_of

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_Import = ast.Import | ast.ImportFrom


def reached_code(
    sources: Sources, module: str, attribute: str
) -> tuple[list[ast.Module], set[str]]:
    """Return the code behind an attribute, a tree per file, and the other modules it imports."""
    trees: dict[str, ast.Module] = {}
    waiting, elsewhere = [module], set()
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

    def matters(statement: ast.stmt) -> bool:
        bound = _bound(statement)
        return bound is None or bool(wanted & (bound | (_may_change(statement) & own)))

    while not (used := _names(*filter(matters, statements))) <= wanted:
        wanted |= used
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


def _names(*trees: ast.AST) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _alias(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _runs_only_as_script(statement: ast.stmt) -> bool:
    guard = isinstance(statement, ast.If) and not statement.orelse and ast.unparse(statement.test)
    return guard == "__name__ == '__main__'"
