"""Pydantic types for the fields of requests. Their validators are in `app.domain`."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from app.domain.values import MAX_ID_LENGTH, parse_id, parse_text, parse_time

MAX_BATCH = 10_000
CURSOR_MEANING = "The `next_cursor` of the page before; repeat its other parameters."

_TEXT_ID = {"type": "string", "minLength": 1, "maxLength": MAX_ID_LENGTH}
_TIME = {
    "anyOf": [{"type": "string"}, {"type": "number"}],
    "description": "ISO 8601 (UTC unless it has an offset), or Unix seconds or milliseconds.",
}

Id = Annotated[
    str, PlainValidator(parse_id), WithJsonSchema({"anyOf": [_TEXT_ID, {"type": "integer"}]})
]
TextId = Annotated[str, PlainValidator(parse_id), WithJsonSchema(_TEXT_ID)]
Text = Annotated[str, Field(max_length=4096), AfterValidator(parse_text)]
TimeUs = Annotated[int, PlainValidator(parse_time), WithJsonSchema(_TIME)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Serial = Annotated[int, Field(ge=0, le=2**31 - 1)]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Options(Input):
    """An input whose fields have defaults other than null. Null asks for the default."""

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, data: Any) -> Any:
        if isinstance(data, dict) and None in data.values():
            return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        return data


class PageQuery(Input):
    limit: int = Field(100, ge=1, le=1000, description="How many entries a page has.")
    cursor: Text | None = Field(None, description=CURSOR_MEANING)


def batch_of(what: str) -> Any:
    return Field(max_length=MAX_BATCH, fail_fast=True, description=what)


def example(value: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [value]})
