"""The options that forecasts take."""

from pydantic import BaseModel, ConfigDict, Field, field_validator

from tempervol.engine.constants import LONGEST_HORIZON, SERVED_LEVEL


class Query(BaseModel):
    """Query parameters. An unknown one is refused: a misspelt horizon must not go unnoticed."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class HorizonQuery(Query):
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


class RiskQuery(DensityQuery, LevelQuery):
    pass


class PortfolioQuery(HorizonQuery, LevelQuery):
    pass


class BacktestQuery(LevelQuery, SeriesQuery):
    after: int = Field(0, ge=0, le=10**9, description="Test only the rows after this t.")
    weights: str | None = Field(
        None, description='A fixed portfolio of a panel, as A:0.6,B:0.4 or {"A": 0.6, "B": 0.4}.'
    )
