"""Values as strict JSON, with their arrays set aside.

What JSON cannot say by itself is an object whose "type" says what it is. docs/saving.md lists them.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopt.errors import InputError
from dsopt.storage.catalogue import STORED, class_at, stored_name, why_refused
from dsopt.storage.fields import Stored, UnknownFieldError, fields_of, rebuild

if TYPE_CHECKING:
    import pandas as pd
    from scipy import stats

# A value as `json` reads it. Only its "type" can tell what an object's keys hold.
Node = Any
NUMERIC = "biuf"
_OTHER_COLUMNS = ("object", "str", "string", "boolean", "Int64", "Float64")


class Encoder:
    """`arrays` collects the arrays by file name. One that occurs twice is kept once."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self._files: dict[int, str] = {}

    def encode(self, value: Stored, where: str) -> Node:
        """`where` is the way to the value, as in "value.durations", for the message if it is refused."""
        if isinstance(value, np.generic) and value.dtype.kind in NUMERIC + "U":
            value = value.item()
        kind: type = type(value)
        if kind is float and not math.isfinite(value):
            return {"type": "float", "text": repr(value)}
        if value is None or kind in (bool, int, float, str):
            return value
        if kind in (list, tuple):
            items = [self.encode(item, f"{where}[{place}]") for place, item in enumerate(value)]
            return items if kind is list else {"type": "tuple", "items": items}
        if kind is dict:
            pairs = [
                [self.encode(key, f"A key of {where}"), self.encode(item, f"{where}[{key!r}]")]
                for key, item in value.items()
            ]
            return {"type": "dict", "items": pairs}
        if kind is np.ndarray and value.dtype.kind in NUMERIC:
            file = self._files.setdefault(id(value), f"arrays/{len(self.arrays)}.npy")
            self.arrays[file] = value
            return {"type": "array", "file": file, "read_only": not value.flags.writeable}
        if name := stored_name(kind):
            fields = fields_of(name, value).items()
            return {
                "type": name,
                "fields": {key: self.encode(item, f"{where}.{key}") for key, item in fields},
            }
        if "pandas" in sys.modules and kind is sys.modules["pandas"].DataFrame:
            return self._table(value, where)
        if hasattr(value, "rvs") or hasattr(value, "icdf"):
            return self._distribution(value, where)
        what = f"an array of {value.dtype}" if kind is np.ndarray else f"a {kind.__name__}"
        if kind.__name__ == "function":
            what = f"the function {value.__name__}"
        raise InputError(f"{where} is {what}, which cannot be saved: {why_refused(kind)}.")

    def _table(self, frame: "pd.DataFrame", where: str) -> Node:
        columns = [self._column(column, f"{where}[{name!r}]") for name, column in frame.items()]
        axes = {"index": frame.index, "columns": frame.columns}
        return {"type": "table", "data": columns} | {
            key: self._labels(labels, f"{where}.{key}") for key, labels in axes.items()
        }

    def _labels(self, labels: "pd.Index", where: str) -> Node:
        names = self.encode(list(labels.names), f"{where}.names")
        if type(labels).__name__ == "RangeIndex":
            return {"names": names, "range": [labels.start, labels.stop, labels.step]}
        levels = [self._column(labels.get_level_values(level), where) for level in range(labels.nlevels)]
        return {"names": names, "levels": levels}

    def _column(self, column: "pd.Series | pd.Index", where: str) -> Node:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in NUMERIC:
            return self.encode(column.to_numpy(copy=True), where)
        if str(column.dtype) not in _OTHER_COLUMNS:
            raise InputError(f"{where} is a column of {column.dtype}, which cannot be saved. Make it text.")
        entries = column.to_numpy(dtype=object, na_value=None).tolist()
        return {"type": "column", "dtype": str(column.dtype), "items": self.encode(entries, where)}

    def _distribution(self, source: object, where: str) -> Node:
        family = getattr(source, "dist", source)
        name = getattr(family, "name", None)
        if type(family) is not type(_scipy_family(name) or Encoder):
            raise InputError(
                f"{where} is a {type(source).__name__}, which cannot be saved: only SciPy's named distributions, "
                "such as scipy.stats.expon(scale=2), can. To save a line's paths without the distributions that "
                "they came from, use Line(line.arrivals, line.services, line.buffers). For a network, use "
                "dataclasses.replace(network, sources=None)."
            )
        settings = {"args": list(getattr(source, "args", ())), "keywords": getattr(source, "kwds", {})}
        encoded = {key: self.encode(setting, where) for key, setting in settings.items()}
        return {"type": "distribution", "name": name} | encoded


def _scipy_family(name: object) -> "stats.rv_continuous | stats.rv_discrete | None":
    """One of SciPy's families of distributions, and nothing else that the module holds."""
    from scipy import stats

    family = vars(stats).get(str(name))
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def arrays_named_in(node: Node, seen: set[str] | None = None) -> Iterator[str]:
    """The file of each array, as often as decoding may have to copy it."""
    seen = set() if seen is None else seen
    if isinstance(node, dict):
        if node.get("type") == "array":
            yield node["file"]
        elif "fields" in node and "type" in node:
            text = json.dumps(node)
            if text in seen:  # `Decoder` builds it only once.
                return
            seen.add(text)
        node = list(node.values())
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict | list):
                yield from arrays_named_in(item, seen)


class Decoder:
    """`read_array` gives the read-only array in a file of the archive.

    Many results may refer to one large problem. It is built once, and they share it as they did when saved.
    """

    def __init__(self, read_array: Callable[[str], np.ndarray]) -> None:
        self._read_array = read_array
        self._built: dict[str, object] = {}

    def decode(self, node: Node) -> Stored:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        match name := node["type"]:
            case "float":
                return float(node["text"])
            case "tuple":
                return tuple(self.decode(node["items"]))
            case "dict":
                return dict(self.decode(node["items"]))
            case "array":
                array = self._read_array(node["file"])
                return array if node.get("read_only", True) else array.copy()
            case "table":
                return self._table(node)
            case "distribution" if family := _scipy_family(node["name"]):
                return family(*self.decode(node["args"]), **self.decode(node["keywords"]))
        if name not in STORED:
            raise UnknownFieldError(f"it holds a value of the type {node.get('name', name)!r}")
        text = json.dumps(node)
        if text not in self._built:
            fields = {key: self.decode(item) for key, item in node["fields"].items()}
            self._built[text] = rebuild(name, class_at(STORED[name]), fields)
        return self._built[text]

    def _table(self, node: Node) -> "pd.DataFrame":
        import pandas as pd

        index = self._labels(node["index"])
        columns = {place: self._column(column) for place, column in enumerate(node["data"])}
        frame = pd.DataFrame(columns, index=None if columns else index)
        frame.index = index
        frame.columns = self._labels(node["columns"])
        return frame

    def _labels(self, node: Node) -> "pd.Index":
        import pandas as pd

        names = self.decode(node["names"])
        if "range" in node:
            return pd.RangeIndex(*node["range"], name=names[0])
        levels = [self._column(level) for level in node["levels"]]
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return pd.Index(levels[0], dtype=levels[0].dtype, name=names[0])

    def _column(self, node: Node) -> "pd.Series":
        import pandas as pd

        if node["type"] != "column":
            return pd.Series(self.decode(node))
        if node["dtype"] not in _OTHER_COLUMNS:
            raise UnknownFieldError(f"it holds a column of the type {node['dtype']!r}")
        return pd.Series(self.decode(node["items"]), dtype=node["dtype"])
