"""Taking the user's snippets back out of the C file that R pomp generated around them."""

import functools
import re

from pypomp_compat.csnippet.frames import c_name
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_core import parameter_trans
from pypomp_core.model.components.transforms import ParameterTrans

_SECTION = re.compile(r"^/\* C snippet: '[\w.]+' \*/$", re.MULTILINE)
_HEADER_END = "#include <R_ext/Rdynload.h>"
_FOOTER_START = "static int __pomp_load_stack"


@functools.lru_cache(maxsize=64)  # each unit of a panel has its own copy of the file
def extract(source: str, function: str, names: tuple[str, ...]) -> Csnippet | None:
    """The snippet that is the body of this C function."""
    main, _, footer = source.rpartition(_FOOTER_START)
    head, *sections = _SECTION.split(main)
    shared = head.partition(_HEADER_END)[2].removeprefix(" ").removeprefix("\n").removeprefix("\n")
    shared = "\n".join(line for line in shared.split("\n") if "__pomp_" not in line).rstrip()
    after = footer.rpartition("R_RegisterCCallable(")[2].partition(";")[2]
    on_load = after.rstrip().removesuffix("}").strip()
    start = re.compile(
        rf"^ ?(?:void|double) {re.escape(function)} \([^)]*\)\s*\{{(\s*double rate = 0\.0;)? ?",
        re.MULTILINE,
    )
    for section in sections:
        if found := start.search(section):
            body = section[found.end() : section.rindex("}")].rstrip()
            return Csnippet(body, names, shared, on_load)
    return None


def transforms(to: Csnippet, back: Csnippet, parameters: tuple[str, ...]) -> ParameterTrans:
    """By name, if the two snippets are just what R writes for `log`, `logit` and `barycentric`."""
    custom, spelt = parameter_trans(to, back), [c_name(name) for name in parameters]
    by_name: dict[str, list[str]] = {"log": [], "logit": []}
    groups, inverse = [], set()
    for line in _statements(to):
        one = re.fullmatch(r"T_(\w+)=(log|logit)\(\1\)", line)
        group = re.fullmatch(r"to_log_barycentric\(&T_(\w+),&\1,(\d{1,4})\)", line)
        if not (found := one or group) or found[1] not in spelt:
            return custom
        name, first = found[1], spelt.index(found[1])
        if one:
            by_name[one[2]].append(parameters[first])
            inverse.add(f"{name}={'exp' if one[2] == 'log' else 'expit'}(T_{name})")
        else:  # R keeps only the first name, and takes the next in its vector for the others
            groups.append(parameters[first : first + int(found[2])])
            inverse.add(f"from_log_barycentric(&{name},&T_{name},{len(groups[-1])})")
    named = [*by_name["log"], *by_name["logit"], *(name for group in groups for name in group)]
    plain = len(named) == len({*named}) and all(len(group) > 1 for group in groups)
    if not plain or inverse != {*_statements(back)}:
        return custom
    return parameter_trans(log=by_name["log"], logit=by_name["logit"], barycentric=groups)


def _statements(snippet: Csnippet) -> list[str]:
    return [*dict.fromkeys(filter(None, re.sub(r"\s", "", snippet.text).split(";")))]
