"""The helpers typed as at a shell: `cancel spy, qqq` for `cancel("spy", "qqq")`."""

import ast
import re
import shlex
from collections.abc import Collection, Mapping

_TAKE_NOTHING = "cancel_all", "resume_all"
_TAKE_OPTIONS = (
    "status",
    "limits",
    "withdraw",
    "reset",
    "adjust",
    "positions",
    "audit",
    "set_parameters",
)
_FLAGS = "--json", "--clear"
_TAKE_SYMBOLS = "cancel", "kill", "resume", "arm"
_LINE = re.compile(r"\s*([A-Za-z_]+)(?:\s+([^\n]*?))?\s*")
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s#]#*|\s)*""")  # a comment starts a word
_UNQUOTED_CALL = re.compile(r"\s*(cancel|kill|resume)\s*\(([\w\s,./-]+)\)\s*")
_UNCLOSED_CALL = re.compile(r"\s*(cancel|kill|resume)(_all)?\s*\([^\n]*[^\s,(\[\\]\s*")


def as_python(line: str, names: Mapping[str, object], helpers: Mapping[str, object]) -> str:
    """The call that a line stands for. Any other line comes back as it is.

    A helper's name that the user has bound to something else is theirs.
    """
    if call := _UNQUOTED_CALL.fullmatch(line):
        name, rest = call.groups()
        if not rest.strip() or any(word in names for word in re.findall(r"\w+", rest)):
            return line
        if rest.strip() in ("None", "True", "False"):
            return line
    elif (words := _LINE.fullmatch(_uncommented(line))) and (
        not words[2] or words[2].startswith("--") or not _is_python(line)
    ):
        name, rest = words[1], words[2] or ""
    else:
        return line
    helper = "set_parameters" if name.lower() == "set" else name.lower()  # `set(...)` is Python's
    if (
        helper not in (*_TAKE_NOTHING, *_TAKE_SYMBOLS, *_TAKE_OPTIONS)
        or names.get(name, helpers[helper]) != helpers[helper]
    ):
        return line
    return _call(helper, rest, helpers) or line


def is_unclosed_call(line: str) -> bool:
    """Such as `cancel("SPY"`, which would swallow the next attempt as its second line."""
    return bool(_UNCLOSED_CALL.fullmatch(line)) and not _is_python(line)


def _uncommented(line: str) -> str:
    """A # inside a word is part of it, as in `--id bust#2`, but no symbol has one."""
    code = _CODE.match(line)
    return code[0] if code and ("--" in code[0] or '"' in line) else line.partition("#")[0]


def _call(helper: str, rest: str, helpers: Collection[str]) -> str | None:
    try:
        words = shlex.split(rest, comments=helper not in _TAKE_OPTIONS)
    except ValueError:
        return None
    keywords = []
    if "--reason" in words[:-1]:
        at = words.index("--reason")
        options = (n for n in range(at + 2, len(words)) if re.match(r"--[a-z]", words[n]))
        end = next(options, len(words)) if helper in _TAKE_OPTIONS else len(words)
        keywords, words = [f"reason={' '.join(words[at + 1 : end])!r}"], words[:at] + words[end:]
    if helper in _TAKE_OPTIONS:
        return _with_options(helper, words, keywords)
    if words == ["--all"] and (everything := _for_everything(helper, helpers)):
        helper, words = everything, []
    if any(re.search(r"^-|[=()]", word) for word in words) or (words and helper in _TAKE_NOTHING):
        return None
    return f"{helper}({', '.join([*map(repr, words), *keywords])})"


def _with_options(helper: str, words: list[str], keywords: list[str]) -> str | None:
    """`--side bid` is `side="bid"`, and `--set` is needless."""
    arguments, rest = [], iter(words)
    for word in rest:
        option, equals, value = word.partition("=")
        if word in _FLAGS:
            keywords.append(f"{word[2:]}=True")
        elif re.fullmatch(r"--[a-z]+", option) and (value := value if equals else next(rest, "")):
            if option == "--set":
                arguments.append(value)
            else:
                keywords.append(f"{option[2:]}={value!r}")
        elif re.search(r"^[-=]|[()]", word):
            return None
        else:
            arguments.append(word)
    if helper == "adjust" and arguments:  # a series may be several words
        arguments = [" ".join(arguments)]
    return f"{helper}({', '.join([*map(repr, arguments), *keywords])})"


def _for_everything(helper: str, helpers: Collection[str]) -> str | None:
    name = f"{'cancel' if helper == 'kill' else helper}_all"
    return name if name in helpers else None


def _is_python(line: str) -> bool:
    try:
        ast.parse(line.strip())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    return True
