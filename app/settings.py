"""Every setting, with its help. `docs/commands.md` is generated from this table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.domain.errors import InvalidInputError
from app.domain.values import MAX_RATING, SECOND_US, RatingRange

PREFIX = "DRIFTREC_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_file=".env", env_ignore_empty=True, extra="ignore", frozen=True
    )

    database_url: SecretStr = Field(
        SecretStr("sqlite:///driftrec.db"),
        description="`sqlite:///FILE`, or `postgresql://USER:PASSWORD@HOST/DATABASE`.",
    )
    admin_key: SecretStr | None = Field(None, description="Opens every route.")
    api_key: SecretStr | None = Field(None, description="Opens all but `/v1/admin`.")
    read_key: SecretStr | None = Field(None, description="Opens only lists and predictions.")
    admin_key_2: SecretStr | None = Field(None, description="A second admin key, for rotation.")
    api_key_2: SecretStr | None = Field(None, description="A second API key, for rotation.")
    read_key_2: SecretStr | None = Field(None, description="A second read key, for rotation.")
    retrain_interval: float = Field(
        3600,
        ge=0,
        le=1e9,
        description="Seconds between training runs while there are new events; sooner when the "
        "log has grown by a quarter. 0: only on request.",
    )
    factors: int = Field(12, ge=1, le=128, description="How many numbers describe a taste.")
    step: float = Field(86_400, ge=1e-3, le=1e9, description="Seconds in one step of the dynamics.")
    interest_budget: float = Field(
        240,
        ge=0,
        le=1e6,
        description="About the most seconds that a run spends on the interest filter, if the "
        "machine is idle: it is counted in steps. 0 switches the filter off.",
    )
    rating_min: float | None = Field(
        None, ge=-MAX_RATING, le=MAX_RATING, description="Lower ratings are refused."
    )
    rating_max: float | None = Field(
        None, ge=-MAX_RATING, le=MAX_RATING, description="Higher ratings are refused."
    )
    attribution_window: float = Field(
        86_400,
        ge=0,
        le=1e9,
        description="Seconds after an impression in which an event is credited to it.",
    )
    impression_retention_days: float = Field(
        90, ge=0, le=1e5, description="Days for which impressions are kept. 0: for ever."
    )
    dask_address: str | None = Field(
        None, description="Train on the Dask cluster whose scheduler is here."
    )
    cors_origins: Annotated[list[str], NoDecode] = Field(
        [], description="Origins whose pages may call the API, separated by commas."
    )
    log_format: Literal["text", "json"] = Field("text", description="`text` or `json`.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="`info` logs every request, `warning` only trouble."
    )

    @classmethod
    def load(cls) -> Self:
        """Read the environment and `.env`. An error never shows a value: it may be a secret."""
        try:
            return cls()
        except ValidationError as error:
            causes = (
                " ".join([*(f"{PREFIX}{name}:".upper() for name in each["loc"][:1]), each["msg"]])
                for each in error.errors()
            )
            raise InvalidInputError("; ".join(causes).replace("Value error, ", "")) from None

    def scratch(self, folder: Path, **changes: object) -> Self:
        """The same model settings, on a database of its own and with no cluster."""
        url = SecretStr(f"sqlite:///{folder / 'scratch.db'}")
        return self.model_copy(update={"database_url": url, "dask_address": None, **changes})

    def without_keys(self) -> Self:
        """For another machine, which has no use for them."""
        keys = [name for name in type(self).model_fields if "_key" in name]
        return self.model_copy(update=dict.fromkeys(keys))

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: object) -> object:
        if isinstance(value, str):
            return [origin.strip().rstrip("/") for origin in value.split(",") if origin.strip()]
        return value

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.rating_range.low > self.rating_range.high:
            raise ValueError(f"{PREFIX}RATING_MIN must not be above {PREFIX}RATING_MAX")
        return self

    @property
    def rating_range(self) -> RatingRange:
        low, high = self.rating_min, self.rating_max
        return RatingRange(
            -MAX_RATING if low is None else low, MAX_RATING if high is None else high
        )

    @property
    def step_us(self) -> int:
        return round(self.step * SECOND_US)

    @property
    def attribution_window_us(self) -> int:
        return round(self.attribution_window * SECOND_US)

    @property
    def has_keys(self) -> bool:
        second_keys = self.admin_key_2, self.api_key_2, self.read_key_2
        return any((self.admin_key, self.api_key, self.read_key, *second_keys))
