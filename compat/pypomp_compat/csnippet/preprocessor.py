"""C's preprocessor (C99, section 6.10), with limits, and with no access to any file."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pypomp_compat.csnippet.places import Place, Texts

MOST_TOKENS = 300_000
MOST_NESTING = 100

_TOKEN = re.compile(
    r"""(?P<blank>(?:[^\S\n]|\\[^\S\n]*\n)+) | (?P<end>\n)
    | (?P<comment>/\*.*?\*/ | //(?:\\\n|[^\n])*) | (?P<open>/\*)
    | "(?:\\.|[^"\\\n])*"? | '(?:\\.|[^'\\\n]){1,20}'
    | \.?[0-9](?:[eEpP][+-]|[\w.])* | [A-Za-z_]\w*
    | \.\.\. | <<= | >>= | -> | \+\+ | -- | << | >> | && | \|\| | \#\# | [-+*/%&|^<>=!]= | .""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_KNOWN_HEADER = re.compile(
    r"""[<"](R|Rmath|Rdefines|Rinternals|pomp|R_ext/\w+|math|tgmath|float|limits|string|time|assert
    |std(io|lib|bool|int|def|arg)|inttypes|ctype|errno)\.h[>"]""",
    re.VERBOSE,
)


class Token(NamedTuple):
    text: str
    line: int
    spaced: bool = True  # whether white space comes before it
    hidden: frozenset[str] = frozenset()  # the macros that made it, and so can't expand it


class _Macro(NamedTuple):
    parameters: tuple[str, ...] | None
    body: tuple[Token, ...]


class Preprocessor:
    """Macros carry over from one part to the next, as they do in R's one file."""

    def __init__(self, texts: Texts, is_true: Callable[[str, Place], bool]) -> None:
        self._texts, self._is_true = texts, is_true
        self._macros: dict[str, _Macro] = {}
        self._budget = MOST_TOKENS
        self._part = ""
        self.comments: dict[str, list[tuple[int, str]]] = {}

    def forget(self, name: str) -> None:
        self._macros.pop(name, None)

    def run(self, part: str) -> list[Token]:
        self._part = part
        done: list[Token] = []
        waiting: list[Token] = []
        # For each open #if: whether this arm is live, whether one has been, and its line.
        arms: list[tuple[bool, bool, int]] = []
        for line in self._lines():
            live = not arms or arms[-1][0]
            if line[0].text != "#":
                waiting += line if live else []
            elif len(line) > 1:
                done += self._expand(waiting)
                waiting = []
                if line[1].text in ("if", "ifdef", "ifndef", "elif", "else", "endif"):
                    self._conditional(line[1], line[2:], arms)
                elif live:
                    self._directive(line[1], line[2:])
        if arms:
            raise self._at(arms[-1][2]).error("this #if has no #endif.")
        return done + self._expand(waiting)

    def _at(self, line: int) -> Place:
        return self._texts.at(self._part, line)

    def _lines(self) -> Iterator[list[Token]]:
        tokens: list[Token] = []
        line, spaced = 1, True
        comments = self.comments.setdefault(self._part, [])
        for match in _TOKEN.finditer(self._texts.texts[self._part] + "\n"):
            kind, text = match.lastgroup, match[0]
            if kind == "open":
                raise self._at(line).error("this comment is never closed.")
            if kind == "comment":
                comments.append((line, text[2:-2] if text.startswith("/*") else text[2:]))
            elif kind == "end" and tokens:
                yield tokens
                tokens = []
            elif kind is None:
                self._spend(1, line)
                tokens.append(Token(text, line, spaced))
            line, spaced = line + text.count("\n"), kind is not None
        if tokens:
            yield tokens

    def _spend(self, tokens: int, line: int) -> None:
        self._budget -= tokens
        if self._budget < 0:
            raise self._at(line).too_much(
                f"with its macros expanded, the code is over the limit of {MOST_TOKENS:,} tokens."
            )

    def _conditional(
        self, word: Token, rest: list[Token], arms: list[tuple[bool, bool, int]]
    ) -> None:
        taken, line = False, word.line
        if not word.text.startswith("if"):
            if not arms:
                raise self._at(line).error(f"this #{word.text} has no #if.")
            _, taken, line = arms.pop()
        if word.text != "endif":
            live = not taken and (not arms or arms[-1][0]) and self._holds(word, rest)
            arms.append((live, taken or live, line))

    def _holds(self, word: Token, rest: list[Token]) -> bool:
        if word.text == "else":
            return True
        if not rest:
            raise self._at(word.line).error(f"#{word.text} needs a condition.")
        if word.text.endswith("def"):
            return (rest[0].text in self._macros) == (word.text == "ifdef")
        text = re.sub(
            r"\bdefined (?:\( (\w+) \)|(\w+))",
            lambda match: str(int((match[1] or match[2]) in self._macros)),
            " ".join(token.text for token in rest),
        )
        tokens = self._expand([Token(piece, word.line) for piece in text.split(" ")])
        words = ("0" if _NAME.fullmatch(token.text) else token.text for token in tokens)
        return self._is_true(" ".join(words), self._at(word.line))

    def _directive(self, word: Token, rest: list[Token]) -> None:
        place = self._at(word.line)
        if word.text == "include":
            if not _KNOWN_HEADER.fullmatch("".join(token.text for token in rest)):
                raise place.error(
                    "#include reads no file here. C's and R's own headers are built in; "
                    "paste any other code into globals."
                )
        elif word.text in ("define", "undef"):
            if not rest or not _NAME.fullmatch(rest[0].text):
                raise place.error(f"#{word.text} needs a name.")
            self.forget(rest[0].text)
            if word.text == "define":
                self._macros[rest[0].text] = self._definition(rest[1:], place)
        elif word.text == "error":
            raise place.error("the code stops at this #error.")
        elif word.text not in ("pragma", "line", "warning"):
            raise place.error(f"#{word.text} is not a directive. A comment in C starts with //.")

    def _definition(self, rest: list[Token], place: Place) -> _Macro:
        if not rest or rest[0].text != "(" or rest[0].spaced:
            return _Macro(None, tuple(rest))
        words = [token.text for token in rest]
        if ")" not in words:
            raise place.error("the macro's parameters have no closing bracket.")
        end = words.index(")")
        names = ("__VA_ARGS__" if word == "..." else word for word in words[1:end:2])
        return _Macro(tuple(names), tuple(rest[end + 1 :]))

    def _expand(self, tokens: list[Token], depth: int = 0) -> list[Token]:
        """Prosser's algorithm: a token remembers the macros that it came from."""
        done, queue = [], deque(tokens)
        while queue:
            token = queue.popleft()
            macro = None if token.text in token.hidden else self._macros.get(token.text)
            called = bool(queue) and queue[0].text == "("
            if macro is None or (macro.parameters is not None and not called):
                done.append(token)
                continue
            if depth + len(token.hidden) > MOST_NESTING:
                raise self._at(token.line).too_much(f"macros nest over {MOST_NESTING} deep.")
            given = {} if macro.parameters is None else self._arguments(token, macro, queue)
            made = self._substitute(macro.body, given, token.line, depth)
            hidden = token.hidden | {token.text}
            queue.extendleft(
                Token(
                    new.text, token.line, new.spaced, hidden | new.hidden if new.hidden else hidden
                )
                for new in made[::-1]
            )
        return done

    def _arguments(self, name: Token, macro: _Macro, queue: deque[Token]) -> dict[str, list[Token]]:
        parameters, level = macro.parameters or (), 0
        open_ended = "__VA_ARGS__" in parameters
        found: list[list[Token]] = [[]]
        queue.popleft()
        while queue and (level or queue[0].text != ")"):
            token = queue.popleft()
            level += (token.text == "(") - (token.text == ")")
            if (
                token.text == ","
                and not level
                and not (open_ended and found[len(parameters) - 1 :])
            ):
                found.append([])
            else:
                found[-1].append(token)
        self._spend(sum(map(len, found)), name.line)
        found += [[]] * (open_ended and len(found) < len(parameters))
        if not queue or (len(found) != len(parameters) and (parameters or found != [[]])):
            raise self._at(name.line).error(
                f"the macro {name.text} takes {len(parameters)} arguments, in brackets."
            )
        queue.popleft()
        return dict(zip(parameters, found, strict=False))

    def _substitute(
        self, body: tuple[Token, ...], given: dict[str, list[Token]], line: int, depth: int
    ) -> list[Token]:
        made: list[Token] = []
        words = ["", *(token.text for token in body), ""]
        for before, token, after in zip(words, body, words[2:], strict=False):
            if token.text == "##" or (token.text == "#" and after in given):
                continue
            piece = given.get(token.text, [token])
            if token.text in given and before == "#":
                inner = re.sub(r'(["\\])', r"\\\1", " ".join(item.text for item in piece))
                piece = [Token(f'"{inner}"', line)]
            elif "##" in (before, after):
                piece = piece or [Token("", line)]
            elif token.text in given:
                piece = self._expand(piece, depth + 1)
            if before == "##" and made:
                piece = [Token(made.pop().text + piece[0].text, line), *piece[1:]]
            self._spend(sum(1 + len(item.text) // 100 for item in piece), line)
            made += piece
        return [token for token in made if token.text]
