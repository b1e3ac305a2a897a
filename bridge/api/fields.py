"""Building blocks for the sections of site and mapping files, an adapter's options included.

The file reader gives every scalar as text, and the field's type decides what it means. So `08` is eight
where a number is wanted, and keeps its zero where text is wanted.
"""

import ast
import inspect
import itertools
import re
import textwrap
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetJsonSchemaHandler, WithJsonSchema

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = r"(\d+\.?\d*|\.\d+) ?(ms|s|min|m|h|d)"
_BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SIZE = r"(\d{1,15}\.?\d*) ?([kKmMgG]i?[bB]|[bB])"
MAX_DURATION = 366 * 86400.0


class Section(BaseModel):
    """A part of a file. An unknown key is an error, and a field's docstring is its help in the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        # pydantic's `use_attribute_docstrings` would parse every model's source at every start.
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        texts = _field_docstrings(cls)
        for name, field in cls.model_fields.items():
            if name in texts and (key := field.alias or name) in properties:
                properties[key].setdefault("description", texts[name])
        return schema


def _field_docstrings(model: type[Section]) -> dict[str, str]:
    texts = {}
    for each in (base for base in reversed(model.__mro__) if issubclass(base, Section)):
        try:
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(each))).body
        except (OSError, TypeError):
            continue  # installed without its source
        for pair in itertools.pairwise(getattr(definition, "body", ())):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    texts[name] = inspect.cleandoc(text)
    return texts


def parse_duration(value: object) -> object:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(_DURATION, value.strip()):
        return float(match[1]) * _SECONDS[match[2]]
    if value.strip() == "0":
        return 0.0
    raise ValueError(f"{value!r} is not a duration; write a number and its unit, such as 200ms, 1.5s or 5min")


def parse_integer(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", value):
        return int(value, 16)
    return value


def parse_size(value: object) -> object:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(_SIZE, value.strip()):
        return int(float(match[1]) * _BYTES[match[2].lower()])
    raise ValueError(f"{value!r} is not a size; write a number and its unit, such as 500kB or 100MB")


Duration = Annotated[
    float,
    Field(ge=0, le=MAX_DURATION),
    BeforeValidator(parse_duration),
    WithJsonSchema({"type": "string", "examples": ["200ms", "1s", "5min"]}),
]
Integer = Annotated[int, BeforeValidator(parse_integer)]  # decimal or 0x hexadecimal
Size = Annotated[int, BeforeValidator(parse_size), WithJsonSchema({"type": "string", "examples": ["100MB"]})]
