"""Works out what a file adds to a model, and where it disagrees with what is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic import Field

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.data.units import PERCENT_PER
from tempervol.ingest import Table
from tempervol.ingest.errors import listing, quote
from tempervol.ingest.table import Integers
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.importing import overlap, revisions
from tempervol.service.importing.conversion import Converted, convert
from tempervol.service.importing.measures import measurements
from tempervol.service.returns import as_posted, last_known
from tempervol.service.schemas.specs import BaseSpec
from tempervol.service.schemas.views import View
from tempervol.store.observations import ObservationRecord

_REVISIONS_LISTED = 100
_STEPS_IN_A_HOLIDAY = 5


class Revision(View):
    """A value that the file gives differently, in the model's input and unit."""

    t: int | None = Field(description="Null if the model has no row at that time.")
    time: str | None
    column: str
    stored: float | None
    file: float | None


@dataclass(frozen=True)
class Plan:
    table: Table  # its report says what was converted, skipped and doubted
    new: range  # of the table's rows
    values: Floats  # (rows, series + covariates), as the model takes them
    measured: Floats | None  # (rows, the fields of the model's measure)
    known: int = 0
    revised: int = 0
    revisions: list[Revision] = field(default_factory=list)
    replacements: dict[int, tuple[int, Floats]] = field(default_factory=dict)  # place, values; by t
    rescaled: dict[str, float] = field(default_factory=dict)  # the factor on each series' prices


def plan(
    spec: BaseSpec,
    table: Table,
    covariates: Floats,
    records: Sequence[ObservationRecord],
    accept: bool = False,
) -> Plan:
    """With `accept`, revised values are to replace the stored ones."""
    stored = np.hstack(as_posted(spec, [record.data for record in records]))
    file = convert(table, spec, stored[:, : len(table.columns)])
    filled = np.flatnonzero(~np.isnan(file.values).all(axis=1))
    if not filled.size:
        raise InvalidError("No series has two prices, so the file gives no return.")
    # Publishers fill in today's row later. Stored now as a gap, its value would be lost.
    table.report.skip("rows at the end with no value yet", int(len(table) - 1 - filled[-1]))
    values = np.column_stack((file.values, covariates))[: filled[-1] + 1]
    measured = measurements(spec, file.table)
    if records:
        return _Continuation(spec, file, values, measured, records, stored, accept).plan()
    table.report.skip("rows before the first value", int(filled[0]) - (file.prices is not None))
    return Plan(file.table, range(filled[0], len(values)), values, measured)


@dataclass
class _Continuation:
    """A file for a model that has rows."""

    spec: BaseSpec
    file: Converted
    values: Floats
    measured: Floats | None
    records: Sequence[ObservationRecord]
    stored: Floats
    accept: bool

    def plan(self) -> Plan:
        table, places = self.file.table, self._places
        new = range(int((places < len(self.stored)).sum()), len(places))
        shared = np.flatnonzero(places[: new.start] >= 0)
        differs = np.zeros(self.values.shape, bool)
        differs[shared], factors = self._compare(shared)
        # Rows that the model lacks: those before its first are history, and the rest are late.
        absent = np.flatnonzero(places < 0)
        differs[absent, : len(table.columns)] = ~np.isnan(self.file.values[absent])
        earlier = absent[self._is_earlier(absent)]
        if count := int(differs[earlier].any(axis=1).sum()):
            table.report.warn(
                "earlier_rows",
                f"{count:,} rows are older than the model's first, and were left out. "
                "To use them, import the file into a new model.",
            )
        differs[earlier] = False
        if not new.start:
            self._check_the_seam()
        replacements = self._replacements(shared, differs, factors) if self.accept else {}
        self._note_rescaling(factors, bool(new))
        listed = [self._revision(*cell) for cell in np.argwhere(differs)[:_REVISIONS_LISTED]]
        if revised := int(differs.any(axis=1).sum()):
            outcome = "The stored values were kept. Set `revisions=accept` to replace them."
            if self.accept:
                outcome = f"Stored rows were replaced: {len(replacements):,}. GET /audit has them."
                if (differs.any(axis=1) & (places < 0)).any():
                    outcome += (
                        " A row cannot be put between two others: withdraw the later ones with "
                        "DELETE /observations?after=TIME, and import again."
                    )
            table.report.warn(
                "revised_rows",
                f"The file revises {revised:,} of the rows, first at "
                f"{listed[0].time or f't={listed[0].t}'}. {outcome}",
            )
        known = int((~differs[shared].any(axis=1)).sum())
        with np.errstate(over="ignore", invalid="ignore"):
            values, measured = self.values * factors, self.measured
            if measured is not None and "high" in self.spec.measured:
                measured = measured * factors[0]
        if self.accept and measured is not None and len(shared):
            replacements = self._completed_bar(int(shared[-1]), measured) | replacements
        pairs = zip(self.spec.names, factors.tolist(), strict=False)
        rescaled = {name: factor for name, factor in pairs if factor != 1}
        return Plan(table, new, values, measured, known, revised, listed, replacements, rescaled)

    def _completed_bar(self, row: int, measured: Floats) -> dict[int, tuple[int, Floats]]:
        """The last stored row may have had the final close, and yet not the day's whole range."""
        place = self._places[row]
        record = self.records[place]
        stored = np.array([record.data.get(name) for name in self.spec.measured], float)
        differs = ~np.isnan(measured[row]) & ~np.isclose(stored, measured[row], 1e-4, 0)
        return {record.t: (row, self.stored[place])} if differs.any() else {}

    @cached_property
    def _instants(self) -> tuple[Integers, Integers] | None:
        """The stored rows' and the file's."""
        times = self.file.table.stamps
        if (times is None) != (self.records[0].time is None):
            raise InvalidError(
                "The file has times, and the model's rows have none. Set `time_column=none`."
                if times is not None
                else "The model's rows have times, and the file has none. "
                "If it should, set `time_column=NAME`."
            )
        if times is None:
            return None
        return np.array([record.instant for record in self.records]), times[: len(self.values)]

    @cached_property
    def _places(self) -> Integers:
        if self._instants:
            return overlap.by_time(*self._instants)
        count = len(self.file.table.columns)
        return overlap.by_values(self.stored[:, :count], self.values[:, :count], self.spec.inputs)

    def _is_earlier(self, rows: Integers) -> Flags:
        if self._instants is None:
            return np.ones(len(rows), bool)
        stored, own = self._instants
        return np.asarray(own[rows] < stored[0])

    def _compare(self, shared: Integers) -> tuple[Flags, Floats]:
        """Which shared values differ, and each column's factor onto the stored scale."""
        stored, own = self.stored[self._places[shared]], self.values[shared]
        differs = revisions.changed(stored, own, 1e-9 * np.abs(stored) + 1e-13)
        factors = np.ones(own.shape[1])
        before = None if self.file.prices is None else last_known(self.file.prices)
        for column, name in enumerate(self.file.table.columns):
            ours, theirs = stored[:, column], own[:, column]
            if revisions.is_another_series(ours, theirs, self.spec.inputs[column]):
                raise ConflictError(
                    f"{quote(name)} disagrees with most of the rows that the model has for the "
                    "same times, so it looks like another series. Check the file, `column=NAME` "
                    "and `unit=UNIT`, or import it into a new model. Nothing was stored."
                )
            if self.spec.inputs[column] == "prices":
                differs[:, column], factors[column] = revisions.changed_prices(ours, theirs)
            elif before is not None and self.file.prices is not None:
                prices = self.file.prices[shared, column], before[shared, column]
                if self.spec.unit != "absolute":
                    per = PERCENT_PER[self.spec.unit] / 100
                    differs[:, column] = revisions.changed_returns(
                        ours * per, theirs * per, *prices
                    )
                # The file's first price, and one after a hole, say nothing of the stored return.
                differs[:, column] &= ~np.isnan(theirs) | np.isnan(prices[0])
        return differs, factors

    def _replacements(
        self, shared: Integers, differs: Flags, factors: Floats
    ) -> dict[int, tuple[int, Floats]]:
        """This sets the `factors` of revised prices. A gap replaces a value only as a mend."""
        stored, own, taken = self.stored[self._places[shared]], self.values[shared], differs[shared]
        for column, posted in enumerate(self.spec.inputs):
            if posted == "prices" and taken[:, column].any():
                taken[:, column], factors[column] = revisions.accepted_prices(
                    stored[:, column], own[:, column], taken[:, column]
                )
        if not any(choice.subject == "mended" for choice in self.file.table.report.choices):
            taken &= ~np.isnan(own)
        values = np.where(taken, own * factors, stored)
        return {
            self.records[self._places[shared[row]]].t: (int(shared[row]), values[row])
            for row in np.flatnonzero(taken.any(axis=1))
        }

    def _check_the_seam(self) -> None:
        """For a file that begins after the model ends."""
        table, last = self.file.table, self.records[-1].time
        doubt = "None of the file's rows repeat the model's, so all were appended."
        if self._instants and table.times:
            stored, own = self._instants
            steps = np.concatenate((np.diff(stored[-250:]), np.diff(own[:250])))
            longest = max(steps.max(), _STEPS_IN_A_HOLIDAY * np.median(steps)) if steps.size else 0
            broken = 0 < longest < own[0] - stored[-1]
            span = f"The model ends at {last}, and the file begins at {table.times[0]}"
            if broken and self.spec.opens_with_a_level:
                raise ConflictError(
                    f"{span}. The whole move between them would count as one return. "
                    f"Download the file from {last} or earlier. Nothing was stored."
                )
            if not broken and table.input == "returns":
                return
            doubt = f"{span}{', so rows are missing between them' if broken else ''}."
        if self.file.prices is not None:
            doubt += " The first price has none before it, so its return is missing."
        elif table.input == "prices":
            doubt += " If the prices were adjusted in between, the first return is false."
        table.report.warn("no_overlap", f"{doubt} A file that overlaps the model is safer.")

    def _note_rescaling(self, factors: Floats, appending: bool) -> None:
        table = self.file.table
        scaled = {name: f for name, f in zip(table.columns, factors, strict=False) if f != 1}
        if scaled and appending:
            by = ", ".join(f"{factor:.7g}" for factor in list(scaled.values())[:12])
            table.report.warn(
                "rescaled_prices",
                f"{listing(scaled)}: the file's prices are on another scale than the stored ones, "
                f"as after a dividend or split. New prices were multiplied by {by}, so that their "
                "returns are the file's. Multiply any price that you post yourself by the same.",
            )

    def _revision(self, row: int, column: int) -> Revision:
        table, place = self.file.table, self._places[row]
        stored, own = self.stored[place, column] if place >= 0 else np.nan, self.values[row, column]
        return Revision(
            t=self.records[place].t if place >= 0 else None,
            time=table.times[row] if table.times else None,
            column=[*(self.spec.columns or table.columns), *self.spec.regressors][column],
            stored=float(stored) if np.isfinite(stored) else None,
            file=float(own) if np.isfinite(own) else None,
        )
