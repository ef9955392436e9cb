"""Find a text file's encoding: its mark, else UTF-16 or UTF-8, else a code page, with a warning."""

import codecs
import re
from collections.abc import Iterable

from dsopt.errors import Finding, InputError, Remedy
from dsopt.tables.cells import name_key
from dsopt.tables.options import refused

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = "cp1252"
_AS_WESTERN = "dsopt.western"
_OTHER_LATIN = ("cp1250", "cp1257", "cp1254", "iso8859_2", "cp850", "mac_roman")
_OTHER_SCRIPTS = (
    *("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp866"),
    *("gb18030", "cp932", "cp949", "big5"),
)
_SAMPLE_BYTES = 200_000
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# Everyday Chinese and Korean letters take two bytes from these ranges. Alphabets soon stray from them.
_COMMON_PAIRS = re.compile(rb"(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])+")
# Between two letters, Western text has only letters, apostrophes, dashes and spaces.
_SIGN_IN_WORD = re.compile(r"(?<=[^\W\d_])(?:[^\w\x00-\x7f’‘´–—·…\xa0\xad°×]|[¹³¼½¾])(?=[^\W\d_])")


def find_encoding(data: bytes, given: str | None, names: Iterable[str], doubts: list[str]) -> tuple[str, str]:
    """A codec for `data` and its error handler. `names` are headings that the file should hold."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if given is not None:
        try:
            b"\0\0\0\0".decode(given)
        except (LookupError, TypeError, ValueError):
            raise refused(
                "encoding", given, "; it must name a text encoding, such as 'utf-8' or 'cp1250'."
            ) from None
    certain = marked or given or _unmarked_utf16(data[:_SAMPLE_BYTES])
    if certain:
        try:
            data.decode(certain)
        except UnicodeError as error:
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
            problem = f"Line {line} is not valid {certain}. The file is damaged, or has another encoding."
            remedy = Remedy("encoding", what="the right one")
            raise InputError(Finding("encoding", problem, remedy, lines=[line])) from None
        return certain, "strict"
    if _decoded(data, "utf-8") is not None:
        return "utf-8", "strict"
    codec = _code_page(data, [name_key(name) for name in names])
    reading = {_WESTERN: "Windows-1252", "utf-8": "UTF-8 with stray Windows-1252 letters"}.get(codec, codec)
    problem = f"The file is not valid Unicode, and was read as {reading}."
    remedy = Remedy("encoding", what="its code page, such as cp1250,", purpose="if names look wrong")
    doubts.append(
        Finding("encoding", problem, remedy, otherwise="If names look wrong, save it as XLSX or UTF-8.")
    )
    return codec, _AS_WESTERN if codec == "utf-8" else "replace"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(_AS_WESTERN, _as_western)


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and line ends leave a zero in every second byte."""
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) < max(len(head) / 10, 4 * min(even, odd), 1):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decoded(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeDecodeError:
        return None


def _code_page(data: bytes, keys: list[str]) -> str:
    """Windows-1252, unless the headings asked for or the shape of the words speak against it."""
    lines = _lines_beyond_ascii(data)
    sample = b"\n".join(lines)
    lenient = sample.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if sum(not letter.isascii() for letter in lenient) > 5 * damaged:
        return "utf-8"
    texts = {codec: _decoded(sample, codec) for codec in (_WESTERN, *_OTHER_LATIN, *_OTHER_SCRIPTS)}
    valid = {codec: text for codec, text in texts.items() if text is not None}
    foreign = [key for key in keys if not key.isascii()]
    named = [codec for codec, text in valid.items() if all(key in name_key(text) for key in foreign)]
    if foreign and named:
        return named[0]

    if _is_japanese(valid.get("cp932", "")):
        return "cp932"
    words = set(_WORD.findall(sample))
    in_runs = sum(len(run) for word in words for run in re.findall(rb"[\x80-\xff]{3,}", word))
    if in_runs >= max(8, 0.5 * sum(byte > 127 for word in words for byte in word)):
        from charset_normalizer import from_bytes

        # Digits and repeats would drown the little language that a table holds.
        phrases = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\x7b\x7d-\xff ]*", sample))
        scripts = [codec for codec in _OTHER_SCRIPTS if codec in valid and _is_usual(valid[codec], codec)]
        if all(_COMMON_PAIRS.fullmatch(run) for run in set(re.findall(rb"[\x80-\xff]+", sample))):
            scripts = [codec for codec in scripts if codec in ("gb18030", "cp949", "big5")] or scripts
        best = from_bytes(b" ".join(phrases), cp_isolation=scripts).best() if scripts else None
        return best.encoding if best else _WESTERN

    def odd_words(codec: str) -> int:
        read = [word.decode(codec, "replace") for word in words]
        return sum("\ufffd" in word or bool(_SIGN_IN_WORD.search(word)) for word in read)

    if _WESTERN in valid and odd_words(_WESTERN) < 2:
        return _WESTERN
    return next((codec for codec in _OTHER_LATIN if not odd_words(codec)), _WESTERN)


def _is_japanese(text: str) -> bool:
    """Whether all beyond ASCII is words of kana and everyday kanji. Misread accents would stand amid letters."""
    words = set(re.findall(r"[a-z]?[^\0-\x7f]+[a-z]?", text))
    letters = "".join(words)
    everyday = sum(0x81 <= letter.encode("cp932", "replace")[0] <= 0x98 for letter in letters)
    return (
        bool(words)
        and all(re.fullmatch("[\u3000-\u9fff！-～]{2,}", x) for x in words)
        and everyday == len(letters)
    )


def _is_usual(text: str, codec: str) -> bool:
    """Chinese also decodes as Korean or Japanese, but then to letters that those seldom use."""
    rare = {"cp949": "[^가-힣]", "cp932": "[｡-ﾟ]"}.get(codec)
    letters = re.sub(r"[\0-\x7f]", "", text)
    return rare is None or len(re.findall(rare, letters)) <= 0.05 * len(letters)


def _lines_beyond_ascii(data: bytes) -> list[bytes]:
    lines: list[bytes] = []
    size = 0
    for match in re.finditer(rb"[^\r\n]+", data):
        if not match[0].isascii():
            lines.append(match[0][:_SAMPLE_BYTES])
            size += len(lines[-1])
            if size > _SAMPLE_BYTES:
                break
    return lines
