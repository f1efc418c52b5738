"""Ways to spoil bytes, words, JSON and zip archives."""

import bz2
import functools
import gzip
import importlib
import io
import json
import lzma
import math
import re
import sys
import zipfile

EDGES = [0, 1, 2, 3, -1, -2, 7, 255, 256, 10_000, 65_535, 10**7, 2**31 - 1, -(2**31), 1 - 2**31]
REALS = [0.0, 1.0, -1.0, 0.5, 2.0, 3.0, 1e-300, 1e6, 1e9, 1e18, -1e300, math.inf, math.nan]
_ZSTD = importlib.import_module(
    f"{'compression' if sys.version_info >= (3, 14) else 'backports'}.zstd"
)
_PACKERS = [
    functools.partial(gzip.compress, compresslevel=1, mtime=0),
    functools.partial(bz2.compress, compresslevel=1),
    functools.partial(lzma.compress, preset=0),
    _ZSTD.compress,
]
split = str.split
_VALUES = [None, True, "", "x", "1", [], {}, [[]], [None], ["x", 1], {"x": 1}, *EDGES, *REALS]


def few(rng):
    return range(rng.choice([1, 1, 1, 2, 3, 6]))


def in_bytes(rng, data):
    data = bytearray(data)
    for _ in few(rng):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 4, 8, 64])
        edge = rng.choice(EDGES).to_bytes(4, rng.choice(["big", "little"]), signed=True)
        match rng.randrange(10):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + size]
            case 2:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:size]
            case 3 | 4 | 5:
                data[at : at + 4] = edge
            case _:
                data[at : at + size] = rng.randbytes(size)
    return bytes(data)


def in_words(rng, text, vocabulary):
    """Words are dropped, swapped, replaced, added, and now and then repeated thousands of times."""
    words = re.findall(r"[\w.]+|[ \t]+|.", text, re.DOTALL)
    for _ in few(rng):
        at, size = rng.randrange(len(words) + 1), rng.choice([1, 1, 2, 3, 9])
        match rng.randrange(24):
            case 0 | 1:
                del words[at : at + size]
            case 2 | 3:
                words[at : at + 1] = words[rng.randrange(len(words) + 1) :][:size]
            case 4:
                words[at:at] = ["".join(words[at : at + size])[:80] * rng.choice([2, 50, 3000])]
            case 5 | 6 | 7:
                words.insert(at, rng.choice(vocabulary))
            case 8 | 9 | 10 | 11:
                words[at : at + 1] = [rng.choice(vocabulary)]
            case _:  # a name or a number for another, which keeps the syntax
                names = [k for k, word in enumerate(words) if word[:1].isalnum()] or [0]
                others = [words[k] for k in names if words] + [w for w in vocabulary if w.isalnum()]
                at = rng.choice(names)
                words[at : at + 1] = [rng.choice(others)]
    return "".join(words)


def expanded(rng, grammar, form, depth):
    """Each @X in the form becomes one of `grammar[X]`, or at full depth one of `grammar[x]`."""

    def piece(match):
        letter = match[1] if depth > 0 and rng.random() < 0.8 else match[1].lower()
        return expanded(rng, grammar, rng.choice(grammar[letter]), depth - 1)

    return re.sub(r"@(\w)", piece, form)


def in_json(rng, text):
    """One value anywhere is dropped, or replaced by another of the file's or by an odd one."""

    def places(value):
        keys = value if isinstance(value, dict) else range(len(value) * isinstance(value, list))
        for key in keys:
            yield value, key
            if isinstance(value[key], dict | list):
                yield from places(value[key])

    root = [json.loads(text)]
    every = list(places(root))
    (owner, key), (other, its) = rng.choice(every), rng.choice(every)
    if owner is not root and rng.random() < 0.25:
        del owner[key]
    else:
        owner[key] = json.loads(json.dumps(rng.choice([other[its], *rng.sample(_VALUES, 2)])))
    return json.dumps(root[0])


def in_archive(rng, data, spoil):
    """One member is dropped or becomes `spoil(name, contents)`, with a checksum that fits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    chosen = rng.choice(list(members))
    if rng.random() < 0.05:
        del members[chosen]
    else:
        members[chosen] = spoil(chosen, members[chosen])
    return zipped(members)


def zipped(members):
    with zipfile.ZipFile(made := io.BytesIO(), "w") as archive:
        for name, contents in members.items():
            archive.writestr(zipfile.ZipInfo(name), contents)
    return made.getvalue()


def written(rng, folder, data):
    """The path of a file that holds the data, often compressed, and sometimes damaged then."""
    if rng.random() < 0.3:
        data = rng.choice(_PACKERS)(data)
        data = in_bytes(rng, data) if rng.random() < 0.3 else data
    (folder / "file").write_bytes(data)
    return folder / "file"
