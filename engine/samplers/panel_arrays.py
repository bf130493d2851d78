"""A `PanelFilter` as named arrays, and back. Stored models rely on these names."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from tempervol.engine.arrays import Array
from tempervol.engine.samplers.panel_filter import Head, PanelFilter
from tempervol.engine.smc.bank import Bank, Beliefs
from tempervol.engine.smc.ledger import Ledger
from tempervol.engine.structures.correlation import Spectrum
from tempervol.engine.structures.market import Exposures, Market

Part = TypeVar("Part", Bank, Beliefs, Exposures, Spectrum)


def of_head(head: Head) -> dict[str, Array]:
    arrays = {
        "members": head.members.astype(np.int64),
        "market": np.array(head.market),
        "ratios": head.ratios,
        "optimism": np.asarray(head.optimism),
    }
    for name in ("market_beliefs", "exposures", "beliefs", "spectrum"):
        arrays |= _named(name, getattr(head, name))
    return arrays


def to_head(arrays: Mapping[str, Array]) -> Head:
    return Head(
        members=arrays["members"].astype(np.intp),
        market=Market(*arrays["market"].tolist()),
        market_beliefs=_part(Beliefs, "market_beliefs", arrays),
        exposures=_part(Exposures, "exposures", arrays),
        beliefs=_part(Beliefs, "beliefs", arrays),
        spectrum=_part(Spectrum, "spectrum", arrays),
        ratios=arrays["ratios"],
        optimism=float(arrays["optimism"]),
    )


def of_rest(state: PanelFilter) -> dict[str, Array]:
    blocks = _named("market_bank", state.market_bank) | _named("bank", state.bank)
    for name in ("market_ledger", "ledger"):
        blocks |= {f"{name}.{k:06d}": block for k, block in enumerate(getattr(state, name).blocks)}
    return blocks


def to_filter(head: Head, blocks: Mapping[str, Any]) -> PanelFilter:
    """A block may be anything that numpy can make an array of."""

    def ledger(name: str) -> Ledger:
        own = (blocks[key] for key in sorted(blocks) if key.startswith(f"{name}."))
        return Ledger(tuple(map(np.asarray, own)))

    banks = _part(Bank, "market_bank", blocks), _part(Bank, "bank", blocks)
    return PanelFilter(head, *banks, ledger("market_ledger"), ledger("ledger"))


def _named(name: str, part: Any) -> dict[str, Array]:
    return {f"{name}.{field.name}": getattr(part, field.name) for field in fields(part)}


def _part(kind: type[Part], name: str, arrays: Mapping[str, Any]) -> Part:
    return kind(*(np.asarray(arrays[f"{name}.{field.name}"]) for field in fields(kind)))
