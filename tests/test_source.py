"""The rules of docs/architecture.md that the compiler does not check."""

import re
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from support import ROOT

VISIBILITY_OR_REEXPORT = r"\bpub(\([^)]*\))? use [^;]*;|\bpub\([^)]*\)"


def read_modules(source):
    """Each module's path, such as ("bgp", "event"), and its code, without comments, strings and tests."""
    modules = {}
    for file in source.rglob("*.rs"):
        path = file.relative_to(source).with_suffix("").parts
        if not {"tests", "testing", "main"} & set(path):
            code = re.split(r"^#\[cfg\(test\)\]\nmod \w+ \{", file.read_text(), flags=re.M)[0]
            code = re.sub(r"""'\\?"'|"(?:\\.|[^"\\])*"|//[^\n]*""", "", code, flags=re.S)
            modules[path[:-1] if path[-1] in ("mod", "lib") else path] = code
    return modules


def paths_in(code):
    """Every path with `::` in it. `a::{b, c::d}` gives a::b and a::c::d."""
    group = re.compile(r"((?:\w+::)+)\{([^{}]*)\}")
    while group.search(code):
        code = group.sub(lambda found: ",".join(found[1] + name.strip() for name in found[2].split(",")), code)
    return [tuple(path.split("::")) for path in re.findall(r"\w+(?:::\w+)+", code)]


def defining_module(modules, user, path):
    """The module that `path` leads to from `user`, through any re-exports. None if it is another crate's."""
    if path[0] not in ("crate", "super") and (*user, path[0]) not in modules:
        return None
    module = user
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif (*module, name) in modules:
            module = (*module, name)
        else:
            imports = paths_in(" ".join(re.findall(r"\buse ([^;]*;)", modules[module])))
            origin = next((imported for imported in imports if imported[-1] == name), None)
            return defining_module(modules, module, origin) if origin else module
    return module


def import_circle(source):
    """Files or folders of one folder that import each other in a circle, or None. Its mod.rs is one of them."""
    modules = read_modules(source)
    imports = defaultdict(set)
    for user, code in modules.items():
        for path in paths_in(re.sub(VISIBILITY_OR_REEXPORT, "", code)):
            used = defining_module(modules, user, path)
            if used not in (None, user):
                depth = next(depth for depth in range(1, 99) if user[:depth] != used[:depth])
                imports["/".join(user[:depth])].add("/".join(used[:depth]))
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_imports_point_one_way():
    assert import_circle(ROOT / "src") is None


@pytest.mark.parametrize(
    "files",
    [
        {"a.rs": "use crate::b::B;", "b.rs": "fn f() { super::a::g() }"},
        {"a/mod.rs": "mod x; pub use x::X;", "a/x.rs": "use crate::{b::B};", "b.rs": "use crate::a::{Y, X};"},
        {"a/mod.rs": "mod x; use x::X; struct A;", "a/x.rs": "use super::A;"},
    ],
)
def test_a_circle_would_be_found(tmp_path, files):
    (tmp_path / "a").mkdir()
    for name, code in {"lib.rs": "", **files}.items():
        (tmp_path / name).write_text(code)
    assert import_circle(tmp_path) is not None


def test_each_type_has_a_name_of_its_own():
    code = "\n".join(read_modules(ROOT / "src").values())
    names = Counter(re.findall(r"^(?:pub(?:\([^)]*\))? )?(?:struct|enum|trait|type) (\w+)", code, re.M))
    assert len(names) > 500 and [name for name, count in names.items() if count > 1] == []
