"""Write live functions and classes, such as a notebook's, as a module that makes them again.

A definition is copied from its source, after all that it names. Other values are written as they
are now: as literals where they can be, and otherwise as pickles beside the module.
"""

import ast
import dis
import inspect
import io
import linecache
import pickle
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from keyword import iskeyword
from textwrap import indent
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.study.plugins.definition import Named
from simstudy.study.plugins.fingerprint import imports, is_users_own
from simstudy.study.plugins.pinned_names import is_simstudys
from simstudy.study.plugins.syntax import Written, class_source, function_source, nested_code

MAX_PICKLE = 20_000_000  # bytes
_LONGEST_LITERAL = 2000  # values
OPENING = '''"""Written by simstudy from the functions and values that a run was given."""

from __future__ import annotations
'''
_UNPICKLER = """def _unpickled(file):
    import pathlib, pickle

    class Reader(pickle.Unpickler):
        persistent_load = staticmethod(globals().get)

    with pathlib.Path(__file__).with_name(file).open("rb") as stream:
        return Reader(stream).load()
"""


class NotStorableError(Exception):
    """A value cannot be written down."""


class ExtractedModule:
    """The text of such a module, as it grows.

    Attributes
    ----------
    pickles
        The files that go beside it.
    imported
        The modules that it imports, some of which may be the user's.
    """

    def __init__(self) -> None:
        self.pickles: dict[str, bytes] = {}
        self.imported: set[str] = set()
        self._statements: list[str] = []
        self._bound: dict[str, Any] = {}

    def text(self) -> str:
        """Return the module, or nothing if it is empty."""
        helpers = [_UNPICKLER] if self.pickles else []
        return "\n\n".join([OPENING, *helpers, *self._statements]) + "\n" if self._bound else ""

    def name_of(self, value: Any, wish: str = "value") -> str:
        """Return a name that the module gives a value; if there can be none, add nothing."""
        before = dict(self._bound), list(self._statements), dict(self.pickles)
        try:
            known = (name for name, each in self._bound.items() if each is value)
            own = getattr(value, "__name__", "<lambda>")
            return next(known, None) or self._bind(
                self._free(wish if own == "<lambda>" else own), value
            )
        except NotStorableError:
            self._bound, self._statements, self.pickles = before
            raise

    def _free(self, wish: object) -> str:
        stem = re.sub(r"\W", "", str(wish))
        stem = stem if stem.isidentifier() and not iskeyword(stem) else "value"
        names = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(self._bound) + 2))
        return next(name for name in names if name not in self._bound)

    def _bind(self, name: str, value: Any) -> str:
        twin = next((known for known, each in self._bound.items() if each is value), None)
        self._bound[name] = value  # first, since a function may name itself
        if isinstance(value, ModuleType):
            self.imported.add(module := value.__name__)
            self._statements.append(
                f"import {module}" if module == name else f"import {module} as {name}"
            )
            self._import_submodules(value)
        elif _is_defined_by_user(value):
            self._statements.append(f"{name} = {twin}" if twin else self._definition(name, value))
        elif home := _importable(value):
            alias = "" if name == home[1] else f" as {name}"
            self._statements.append(f"from {home[0]} import {home[1]}{alias}")
        else:
            self._statements.append(f"{name} = {self._expression(value)}")
        return name

    def _import_submodules(self, package: ModuleType) -> None:
        """Do as ``import mine.part`` did, which binds only the name of the package."""
        if is_users_own(package.__name__):
            for module in sorted(m for m in sys.modules if m.startswith(f"{package.__name__}.")):
                self.imported.add(module)
                self._statements.append(f"__import__({module!r})")

    def _expression(self, value: Any) -> str:
        if _is_literal(value):
            return repr(value)
        if isinstance(value, ModuleType) or _is_defined_by_user(value) or _importable(value):
            return self.name_of(value)
        if isinstance(value, Named):
            arguments = self._arguments([value.name], value.settings)
            return f"{self._module('simstudy')}.estimator({arguments})"
        if type(value) is partial:
            arguments = self._arguments([value.func, *value.args], value.keywords)
            return f"{self._module('functools')}.partial({arguments})"
        if isinstance(value, np.number | np.bool_) and _is_literal(value.item()):
            return f"{self._module('numpy')}.{type(value).__name__}({value.item()!r})"
        if type(value) is np.ndarray and value.size and _is_literal(value.tolist()):
            dtype = str(value.dtype)
            if value.dtype.kind in "biuf" and value.flags.c_contiguous:
                return f"{self._module('numpy')}.array({value.tolist()!r}, {dtype!r})"
        return self._pickled(value)

    def _arguments(self, placed: list[Any], named: Mapping[str, Any]) -> str:
        keywords = (f"{key}={self._expression(value)}" for key, value in named.items())
        return ", ".join([*map(self._expression, placed), *keywords])

    def _module(self, name: str) -> str:
        return self.name_of(sys.modules[name])

    def _pickled(self, value: Any) -> str:
        name_of = self.name_of

        class Writer(pickle.Pickler):
            def persistent_id(self, part: Any) -> str | None:
                in_module = isinstance(part, ModuleType) or _is_defined_by_user(part)
                return name_of(part) if in_module else None

        try:
            Writer(stream := io.BytesIO(), protocol=4).dump(value)
        except NotStorableError:
            raise
        except Exception:
            raise NotStorableError(
                f"it uses a {type(value).__name__}, which has no pickle"
            ) from None
        if stream.tell() > MAX_PICKLE:
            limit = f"{MAX_PICKLE // 10**6} MB"
            raise NotStorableError(f"it uses a {type(value).__name__} of over {limit}")
        file = f"value_{len(self.pickles) + 1}.pickle"
        self.pickles[file] = stream.getvalue()
        return f"_unpickled({file!r})"

    def _definition(self, name: str, value: Any) -> str:
        """Return the statements that bind a function or a class to a name."""
        raw: Any = value if isinstance(value, FunctionType | type) else value.__wrapped__
        written = class_source(raw) if isinstance(raw, type) else function_source(raw.__code__)
        if written is None and hasattr(raw, "_field_defaults"):
            made = self._arguments([raw.__name__, raw._fields], {})
            defaults = self._expression(list(raw._field_defaults.values()))
            return f"{name} = {self._module('collections')}.namedtuple({made}, defaults={defaults})"
        if written is None:
            raise NotStorableError(
                f"the source of {raw.__name__} cannot be read (as in a %%time cell), or has changed"
            )
        node, text = self._as_it_is_now(written, raw, value)
        own = getattr(node, "name", None)
        cells, globals_ = _variables(raw)
        local = []  # A closure's variables, and those whose name another value has taken.
        for each in _names_in(node):
            if each not in cells and each not in globals_:
                continue
            found = cells[each] if each in cells else globals_[each]
            # IPython gives a notebook its own `open`, which only guards the kernel's streams.
            if (found is value and each == own) or (each == "open" and _wraps_open(found)):
                continue
            if each in cells or self._bound.get(each, found) is not found:
                local.append(f"{each} = {self._expression(found)}")
            elif each not in self._bound:
                self._bind(each, found)
        for module in _submodules_named(node, {**globals_, **cells}):
            self.imported.add(module)
            self._statements.append(f"__import__({module!r})")
        if local or own not in (name, None):
            body = (
                [*local, ast.unparse(node), f"return {own}"] if own else [*local, f"return {text}"]
            )
            text = f"def {name}():\n{indent(chr(10).join(body), '    ')}\n\n{name} = {name}()"
        elif own is None:
            text = f"{name} = {text}"
        # Its random streams are keyed on these two.
        after = {"__module__": value.__module__}
        if local or not value.__qualname__ == own == name:
            after["__qualname__"] = value.__qualname__
        if isinstance(value, FunctionType):
            after |= vars(value)
        elif isinstance(node, ast.ClassDef):
            after |= _added_later(value, node)
        return "\n".join([text, *(f"{name}.{k} = {self._expression(v)}" for k, v in after.items())])

    def _as_it_is_now(self, written: Written, raw: Any, value: Any) -> Written:
        """Put in the values that a definition took, whatever its names hold by now."""
        node: Any = ast.parse(ast.unparse(written.node)).body[0]
        node = node.value if isinstance(node, ast.Expr) else node
        before = ast.dump(node)
        if isinstance(node, ast.ClassDef):
            self._update_class(node, raw)
        else:
            self._update_function(node, raw)
            if value is raw and not isinstance(node, ast.Lambda):
                node.decorator_list = []  # they made another object, or left their marks on this
            elif value is not raw and not getattr(node, "decorator_list", None):
                raise NotStorableError(f"{raw.__name__} is wrapped by a call, and no decorator")
        # Its own text has the comments.
        return Written(node, written.text if ast.dump(node) == before else ast.unparse(node))

    def _update_function(self, node: Any, function: FunctionType) -> None:
        arguments, named = node.args, function.__kwdefaults__ or {}
        arguments.defaults = list(map(self._tree, function.__defaults__ or ()))
        arguments.kw_defaults = [
            self._tree(named[x.arg]) if x.arg in named else None for x in arguments.kwonlyargs
        ]
        for code in nested_code(function.__code__):
            self.imported.update(imports(code))

    def _update_class(self, node: ast.ClassDef, cls: type) -> None:
        fields = getattr(cls, "model_fields", {})  # pydantic moves the defaults there
        members = {**vars(cls), **{k: x.default for k, x in fields.items() if not x.is_required()}}
        for statement in node.body:
            match statement:
                case ast.FunctionDef(name):
                    method = getattr(members.get(name), "__func__", members.get(name))
                    if isinstance(method, FunctionType) and method.__code__.co_name == name:
                        self._update_function(statement, method)
                case ast.Assign([ast.Name(name)], given) | ast.AnnAssign(ast.Name(name), _, given):
                    if given is None or name not in members or not _is_data(members[name], cls):
                        continue
                    if not re.match(r"(\w+\.)?[Ff]ield\(", ast.unparse(given)):
                        statement.value = self._tree(members[name])
                    elif isinstance(given, ast.Call):
                        given.args[:1] = [self._tree(members[name]) for _ in given.args[:1]]
                        for keyword in (each for each in given.keywords if each.arg == "default"):
                            keyword.value = self._tree(members[name])

    def _tree(self, value: Any) -> ast.expr:
        return ast.parse(self._expression(value), mode="eval").body


def _is_data(member: Any, cls: type) -> bool:
    """Tell a class's plain attribute from a method, a descriptor, or a member of an enumeration."""
    of_pydantic = type(member).__module__.startswith("pydantic")
    return not (hasattr(member, "__get__") or isinstance(member, cls) or of_pydantic)


def _added_later(cls: type, node: ast.ClassDef) -> dict[str, Any]:
    """Return the attributes that were set on a class after its definition."""
    written = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith(("_", "model_"))
        if (
            name not in written and _is_data(member, cls)
            if not isinstance(member, FunctionType)
            else _is_defined_by_user(member) and member.__qualname__ != f"{cls.__qualname__}.{name}"
        )
    }


def _is_literal(value: Any) -> bool:
    def leaves(part: Any) -> Iterator[Any]:
        if type(part) in (list, tuple, dict):
            for each in part.items() if type(part) is dict else part:
                yield from leaves(each)
        else:
            yield part

    with suppress(RecursionError):
        for count, leaf in enumerate(leaves(value)):
            plain = type(leaf) in (bool, int, str, bytes, type(None))
            if count > _LONGEST_LITERAL or not (
                plain or (type(leaf) is float and np.isfinite(leaf))
            ):
                return False
        return True
    return False


def _is_defined_by_user(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return is_users_own(value.__globals__.get("__name__"))
    if isinstance(value, type):
        return is_users_own(value.__module__)
    wrapped = inspect.getattr_static(value, "__wrapped__", None)
    return isinstance(wrapped, FunctionType) and _is_defined_by_user(wrapped)


def _importable(value: Any) -> tuple[str, str] | None:
    """Return the shortest public module that has a library's function or class, and its name."""
    name = getattr(value, "__name__", None)
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    if not (isinstance(name, str) and isinstance(module, str)):
        return None
    if is_users_own(module) and not is_simstudys(value):
        return None
    parts = module.split(".")
    for home in (".".join(parts[: end + 1]) for end in range(len(parts))):
        if getattr(sys.modules.get(home), name, None) is value:
            return home, name
    return None


def _variables(definition: FunctionType | type) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """Return the closure and the global variables of a function, or of a class's methods."""
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    inner = (getattr(each, "__func__", None) or getattr(each, "fget", each) for each in members)
    functions = [each for each in inner if isinstance(each, FunctionType)]
    functions = [each for each in functions if linecache.getlines(each.__code__.co_filename)]
    functions = list(filter(_is_defined_by_user, functions))
    cells = {}
    for function in functions:
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                cells[name] = cell.cell_contents
    module = sys.modules.get(definition.__module__)
    return cells, functions[0].__globals__ if functions else vars(module) if module else {}


def _wraps_open(value: Any) -> bool:
    return getattr(value, "__wrapped__", None) is open and not _is_defined_by_user(value)


def _submodules_named(node: ast.AST, variables: Mapping[str, Any]) -> list[str]:
    """Return the modules that code reaches as attributes, such as ``xml.dom.minidom``."""
    found = set()
    for each in ast.walk(node):
        if isinstance(each, ast.Attribute):
            first, _, rest = ast.unparse(each).partition(".")
            if isinstance(package := variables.get(first), ModuleType):
                found.add(f"{package.__name__}.{rest}")
    return sorted(found & sys.modules.keys())


def _names_in(node: ast.AST) -> list[str]:
    """Return the names that a definition takes from outside."""
    try:
        code = compile(ast.unparse(node), "", "exec", dont_inherit=True)
    except SyntaxError as error:
        raise NotStorableError(f"it cannot stand alone ({error.msg})") from None
    steps = (step for each in nested_code(code) for step in dis.get_instructions(each))
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    names = dict.fromkeys(step.argval for step in steps if step.opname in loads)
    return [name for name in names if not name.startswith("__")]
