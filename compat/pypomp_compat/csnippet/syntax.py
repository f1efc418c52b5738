"""From preprocessed tokens to pycparser's trees, with errors at the user's own lines."""

import re
from collections.abc import Sequence
from typing import Any

from pycparser import c_ast, c_lexer, c_parser

from pypomp_compat.csnippet.places import PRELUDE, Place, Texts
from pypomp_compat.csnippet.preprocessor import MOST_NESTING, Token

NESTED = "__nested"
_LONGEST_NAME = 255
_NOT_TYPES = ("if", "for", "while", "switch", "else", "do", "return", "sizeof")
_QUOTED = re.compile(r"""(["'])(?:\\.|[^\\])*\1""", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class _Lexer(c_lexer.CLexer):
    """Remembers how far it has read, since some of the parser's errors name no line."""

    reached: tuple[str, int] = (PRELUDE, 1)

    def token(self) -> Any:
        found = super().token()
        if found is not None:
            self.reached = self.filename, found.lineno
        return found


def check_tokens(texts: Texts, part: str, tokens: Sequence[Token]) -> None:
    """Brackets and stray characters, of which the parser gives a poor account."""
    opened: list[Token] = []
    for token in tokens:
        if token.text in _CLOSERS:
            opened.append(token)
            if len(opened) > MOST_NESTING:
                raise texts.at(part, token.line).too_much(
                    f"brackets nest over {MOST_NESTING} deep."
                )
        elif token.text in _CLOSERS.values():
            if not opened:
                raise texts.at(part, token.line).error(f"this '{token.text}' closes nothing.")
            if _CLOSERS[opened[-1].text] != token.text:
                break
            opened.pop()
        elif token.text[0] in "'\"" and not _QUOTED.fullmatch(token.text):
            raise texts.at(part, token.line).error(f"this {token.text[0]} is never closed.")
        elif len(token.text) > _LONGEST_NAME and token.text.isidentifier():
            raise texts.at(part, token.line).too_much(
                f"a name is over {_LONGEST_NAME} characters long."
            )
        elif token.text[0] == "#" or token.text == NESTED or not token.text[0].isascii():
            advice = "A comment in C starts with //." if token.text == "#" else "Retype it."
            raise texts.at(part, token.line).error(f"C has no {token.text!r} here. {advice}")
    if opened:
        raise texts.at(part, opened[-1].line).error(f"this '{opened[-1].text}' is never closed.")


def with_nested_functions(tokens: Sequence[Token], depth: int) -> list[Token]:
    """GCC allows a function inside another. Make each a prototype and a labelled block."""
    made: list[Token] = []
    opened, last = [], 0
    for token in tokens:
        if token.text == "(":
            opened.append(len(made))
        elif token.text == ")":
            last = opened.pop()
        elif token.text == "{" and depth and last > 1 and made[-1].text == ")":
            words = [made[last - 2].text.replace("*", "int"), made[last - 1].text]
            if all(word.isidentifier() and word not in _NOT_TYPES for word in words):
                made += [Token(text, token.line) for text in (";", NESTED, ":")]
        depth += (token.text == "{") - (token.text == "}")
        made.append(token)
    return made


def spelt(part: str, tokens: Sequence[Token]) -> str:
    """The tokens as text, marked with their lines."""
    pieces, line = [], 0
    for token in tokens:
        if token.line != line:
            line = token.line
            pieces.append(f'\n# {line} "{part}"\n')
        pieces.append(token.text)
    return " ".join(pieces) + "\n"


def parse(texts: Texts, source: str) -> list[c_ast.Node]:
    parser = c_parser.CParser(lexer=_Lexer)
    try:
        return parser.parse(source, PRELUDE).ext
    except (c_parser.ParseError, ValueError) as error:
        found = re.fullmatch(r"(?:(\w+)(?::(\d+))?(?::\d+)?: )?(.*)", str(error), re.DOTALL)
        assert found and isinstance(parser.clex, _Lexer)
        part, line = (found[1], int(found[2])) if found[2] else parser.clex.reached
        raise texts.at(part, line).error(_wording(found[3])) from None


def _wording(complaint: str) -> str:
    if complaint.startswith("before: "):
        return (
            f"there is a syntax error before '{complaint[8:]}'. Look for a missing semicolon "
            "or an unknown type, here or on the line above."
        )
    return f"there is a syntax error ({complaint[:1].lower()}{complaint[1:]})."


def parse_expression(text: str, place: Place) -> c_ast.Node:
    try:
        return c_parser.CParser().parse(f"int x = ({text});").ext[0].init
    except (c_parser.ParseError, ValueError):
        raise place.error("there is a syntax error in this condition.") from None
