"""Time stamps of a replay's data, which pandapower's ``to_json`` would turn into milliseconds since 1970."""

from typing import Any

import pandas as pd
from pandapower.io_utils import to_serializable

#: The attribute in which a controller notes that its labels are stamps: "UTC", or "naive" for those without a zone.
ZONE = "derplan_zone"
_NAIVE = "naive"


class StampedFrame(pd.DataFrame):
    """A table with time stamps as its index, and texts as its columns, that is saved with the stamps.

    A file holds it as an ordinary DataFrame, so the net still opens where pp_derplan is not installed.
    """

    @property
    def _constructor(self) -> type:
        return StampedFrame

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return pd.DataFrame, (self.to_numpy(), self.index, self.columns)


@to_serializable.register(StampedFrame)
def _as_json(frame: StampedFrame) -> dict[str, str]:
    """pandas' layout "table" has a schema, and pandapower hands the layout's name on to ``read_json``."""
    index = frame.index if frame.index.tz is None else frame.index.tz_convert("UTC")
    plain = pd.DataFrame(frame.to_numpy(), index.as_unit("ns").rename("time"), frame.columns)
    text = plain.to_json(orient="table", double_precision=15)
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, "orient": "table"}


def zone_of(labels: pd.DatetimeIndex) -> str:
    return _NAIVE if labels.tz is None else "UTC"


def as_stamps(milliseconds: pd.Index, zone: str) -> pd.DatetimeIndex:
    return pd.to_datetime(milliseconds, unit="ms", utc=zone != _NAIVE)
