"""R's files, in each format and compression."""

import functools
import re
import struct

from fuzz import mutations
from fuzz.mutations import EDGES, REALS
from fuzz.tables import READERS
from pypomp_compat import read_rds
from pypomp_compat.rfiles.memory_budget import MemoryBudget
from pypomp_compat.rfiles.unpack import unpack
from support import R_FILES

_DATA = "zoo.rds zoo_ascii.rds zoo_v2.rds zoo_native.rds zoo_hex.rda baked.rds stewed.rda one.rda"
_DATA += " parmat.rds vector.rds list.rds"
_MODELS = ["r_functions.rds"] * 4 + ["london.rds", "workspace.rda", "halesworth_mif2.rds"]
_CLASSES = "data.frame factor ordered Date POSIXct integer64 pomp pompList covartable Csnippet"
_TEXTS = [
    *_CLASSES.split(),
    "x_objfun",
    "time",
    "R0",
    "a",
    "",
    "1",
    "UTC",
    "Europe/Paris",
    "/",
    None,
]
_ATTRIBUTES = "names dim dimnames class class levels row.names tzone env srcref text other"
_COMPACT = ["compact_intseq", "compact_realseq", "deferred_string", "wrap_real", "wrap_list"]
_LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST, _NULL = 10, 13, 14, 16, 19, 254
# In XDR: the head of a vector of numbers, or of one string.
_LEAF = re.compile(rb"\0\0[\0\2\3][\x0a\x0d\x0e]\0\0..|\0\x04\0\x09\0\0..", re.DOTALL)


@functools.cache
def _sample(name):
    return unpack(R_FILES / name, MemoryBudget(name))


def _encoded(items, letter):
    """Integers, doubles and strings in one of R's three formats."""
    if letter == "A":
        lines = (item.decode() if isinstance(item, bytes) else item for item in items)
        return "".join(f"{line}\n" for line in lines).encode()
    order, codes = "<>"[letter == "X"], {int: "i", float: "d"}
    return b"".join(
        item if isinstance(item, bytes) else struct.pack(order + codes[type(item)], item)
        for item in items
    )


def _string(text):
    return [9, -1] if text is None else [9 | 1 << 18, len(text), text.encode()]


def _vector(rng, kind, size):
    """What follows the flags."""
    if kind == _STRINGS:
        return [size, *(item for text in rng.choices(_TEXTS, k=size) for item in _string(text))]
    return [size, *rng.choices(REALS if kind == _REAL else [*EDGES, 0, 1, 1, 2, 2], k=size)]


def _tagged(pairs):
    return [*(i for name, value in pairs for i in [2 | 1 << 10, 1, *_string(name), *value]), _NULL]


def _attributes(rng, depth, size):
    """Some of them fit together, as a table's or a matrix's do."""
    names = [_STRINGS, *_vector(rng, _STRINGS, size)]
    rows = [_INTEGER, 2, -(2**31), rng.choice([-size, -2, *EDGES])]
    shape = rng.choice(
        [[size, 1], [1, size], [size], [0, rng.choice(EDGES)], [rng.choice(EDGES), 0]]
    )
    classes = [_STRINGS, 1, *_string(rng.choice(_TEXTS[:11]))]
    found = rng.choice([
        {"names": names, "class": [_STRINGS, 1, *_string("data.frame")], "row.names": rows},
        {"dim": [_INTEGER, len(shape), *shape]}, {"names": names}, {"class": classes}, {},
    ])  # fmt: skip
    for name in rng.sample(_ATTRIBUTES.split(), rng.choice([0, 0, 1, 2])):
        found[name] = _object(rng, depth - 1)
    return _tagged(found.items())


def _object(rng, depth):
    kinds = [_LOGICAL, _INTEGER, _REAL, _REAL, _STRINGS, _NULL]
    kind = rng.choice([*kinds, *[_LIST] * 6, 2, 3, 4, 25, 238, 255] if depth > 0 else kinds)
    size = rng.choice([0, 1, 2, 2, 2, 3])
    members = (_object(rng, depth - 1) for _ in range(size))
    match kind:
        case 254 | 255:
            return [_NULL if kind == _NULL else 255 | size << 8]  # or a reference
        case 2:
            return _tagged(zip("abc", members, strict=False))
        case 3:  # a closure
            return [3 | 3 << 9, *_attributes(rng, depth, size), 253, _NULL, *_object(rng, 0)]
        case 4:  # an environment
            return [4, 0, 253, *_tagged(zip("abc", members, strict=False)), _NULL, _NULL]
        case 238:
            state = rng.choice([[_REAL, *_vector(rng, _REAL, 3)], [2, *_object(rng, depth), _NULL]])
            form = [2, 1, *_string(rng.choice(_COMPACT)), _NULL]
            return [238, *form, *state, *_attributes(rng, depth, size)]
        case 25:  # an S4 object
            body = []
        case 19:
            body = [size, *(item for member in members for item in member)]
        case _:
            body = _vector(rng, kind, size)
    bare = depth <= 0 or rng.random() < 0.2
    return [kind, *body] if bare else [kind | 1 << 9, *body, *_attributes(rng, depth, size)]


def _in_leaves(rng, data):
    """Vectors and strings are replaced by others, so that the file still parses."""
    for _ in mutations.few(rng):
        head = rng.choice(list(_LEAF.finditer(data)))
        flags, size = struct.unpack(">ii", head[0])
        if flags & 255 == 9:
            old = data[head.end() : head.end() + size].decode("ascii", "ignore")
            new = _string(rng.choice([*_TEXTS[-9:], mutations.in_words(rng, old, "(){};=*0a")]))
        else:
            kind = rng.choice([flags & 255, flags & 255, _INTEGER, _REAL, _STRINGS])
            new = [flags & ~255 | kind, *_vector(rng, kind, rng.choice([size, size, 0, 1, 2]))]
            size *= 8 if flags & 255 == _REAL else 4
        data = data[: head.start()] + _encoded(new, "X") + data[head.end() + size :]
    return data


def _read(rng, folder, data):
    read = read_rds if rng.random() < 0.5 else rng.choice(READERS)
    return functools.partial(read, mutations.written(rng, folder, data))


def generated(rng, folder):
    letter, value = rng.choice("XAB"), _object(rng, rng.randint(1, 3))
    start = f"{letter}\n"
    if rng.random() < 0.2:
        start, value = f"RD{letter}3\n{start}", _tagged([("a", value), ("b", _object(rng, 2))])
    data = _encoded([3, 0x040202, 0x030500, 5, b"UTF-8", *value], letter)
    return _read(rng, folder, start.encode() + data)


def mutated(rng, folder):
    data = _sample(rng.choice(_DATA.split()))
    parses = b"X\n" in data[:7] and rng.random() < 0.6
    return _read(rng, folder, (_in_leaves if parses else mutations.in_bytes)(rng, data))


def model(rng, folder):
    data = _in_leaves(rng, _sample(rng.choice(_MODELS)))
    return functools.partial(read_rds, mutations.written(rng, folder, data))
