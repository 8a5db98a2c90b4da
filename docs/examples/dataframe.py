"""Drop the near-duplicate rows of a DataFrame, and see which row stands for each."""

import pandas as pd

from stream_dedup import Detector

frame = pd.DataFrame(
    {
        "sku": [101, 102, 103, 104],
        "title": [
            "Stainless steel kettle, 1.7 litres, cordless",
            "Oak chopping board with juice groove",
            "Stainless-steel kettle 1.7 litre (cordless)",
            None,
        ],
    }
)
result = Detector(preset="short").add_table(frame, text="title", id="sku")

# Positions count from 0, whatever the frame's index.
positions = pd.RangeIndex(len(frame))
frame["duplicate_of"] = positions.map(result.originals)
frame["problem"] = positions.map(result.rejected)
kept = frame[~positions.isin(result.dropped)]
print(kept["sku"].tolist(), frame["duplicate_of"].dropna().tolist())
