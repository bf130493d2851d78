"""The options that forecasts take."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from tempervol.engine.constants import LONGEST_HORIZON, SERVED_LEVEL
from tempervol.service.naming import RowName
from tempervol.service.schemas.rows import instant_of

Side = Literal["long", "short"]


class Query(BaseModel):
    """Query parameters. An unknown one is refused: a misspelt horizon must not go unnoticed."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class AsOfQuery(Query):
    """Which forecast is meant."""

    as_of: RowName | None = Field(
        None, description="A row's t or time: the forecast made after it. By default, the latest."
    )
    time: str | None = Field(
        None, description="With a seasonality: the next bar's time. By default, the usual next one."
    )

    @field_validator("time")
    @classmethod
    def _is_a_time_of_day(cls, time: str | None) -> str | None:
        try:
            if time is None or (instant_of(time) is not None and ":" in time):
                return time
        except ValueError:
            pass
        raise ValueError(
            "give a date and a time of day, as 2026-01-22T09:30:00. In a query, write + as %2B"
        )


class AfterQuery(Query):
    after: RowName = Field(0, description="Only the rows after this t or time.")


class SideQuery(Query):
    side: Side = Field("long", description="A short position loses when the series rises.")


class HorizonQuery(AsOfQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps ahead.")
    cumulative: bool = Field(True, description="The sum of the returns, or else the last alone.")


class LevelQuery(Query):
    level: float = Field(SERVED_LEVEL, description="A confidence, from 0.5 to 0.9999999.")

    @field_validator("level")
    @classmethod
    def _is_a_confidence(cls, level: float) -> float:
        if not 0.5 <= level <= 1 - 1e-7:
            raise ValueError(
                f"it is a confidence from 0.5 to 0.9999999, not {level:g}. "
                "For the worst 1% of days, ask for 0.99"
            )
        return level


class SeriesQuery(Query):
    series: str | None = Field(
        None, description="One series of a panel. By default, its equal-weight portfolio."
    )


class DensityQuery(HorizonQuery, SeriesQuery):
    pass


class RiskQuery(DensityQuery, LevelQuery, SideQuery):
    pass


class PortfolioQuery(HorizonQuery, LevelQuery):
    pass


class BacktestQuery(LevelQuery, SeriesQuery, SideQuery, AfterQuery):
    horizon: int = Field(
        1,
        ge=1,
        le=LONGEST_HORIZON,
        description="Steps in each window. Over 1, past forecasts are recomputed, which is slow.",
    )
    portfolio: Literal["min_variance"] | None = Field(
        None, description="A panel's portfolio of least variance, as it was served each day."
    )
    weights: str | None = Field(
        None, description='A fixed portfolio of a panel, as A:0.6,B:0.4 or {"A": 0.6, "B": 0.4}.'
    )
