"""Small studies for property tests: sparse, with losses, and with two ages."""

import pandas as pd
from hypothesis import strategies as st

from mrlik.data.readers.build import build_data


@st.composite
def studies(draw, fewest=2, most=6):
    occasions = draw(st.integers(fewest, most))
    record = st.tuples(
        st.integers(1, 2**occasions - 1), st.sampled_from([1, 1, 2, 7, 30, -1, -3]), st.integers(0, 1)
    )
    codes, freq, ages = zip(*draw(st.lists(record, min_size=1, max_size=15)), strict=True)
    histories = [format(code, f"0{occasions}b") for code in codes]
    return build_data(histories, freq, pd.DataFrame({"marked_at": ages}), age="marked_at")
