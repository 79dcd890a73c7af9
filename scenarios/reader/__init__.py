"""Tables of numbers, from files as people save them."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.reader.options import Options
from scenarios.reader.table import Table

Target = category = None
__all__ = ["Options", "Table", "read_table"]


def read_table(data: Any, options: Options) -> Table:
    frame = pd.read_csv(data, index_col=0, parse_dates=True).sort_index()
    values = frame.to_numpy(float)
    return Table(
        str(data), values, frame.index.astype(str).to_numpy(), frame.columns.to_numpy(), values > np.inf
    )
