"""Comparing clocks, from a table of arrivals or of two-way exchanges."""

import math

from scipy.constants import speed_of_light

from toa_cli.clocks.logs import LogFormat, fit_log
from toa_cli.clocks.results import BeaconClock, ExchangeClock
from toa_cli.support.errors import require
from toa_cli.support.table_reader import TableSource
from toa_cli.support.typed import convert


def clock(
    table: TableSource,
    period_s: float | None = None,
    tick_s: float | None = None,
    counter_bits: int | None = None,
    speed_m_s: float | None = None,
) -> BeaconClock | ExchangeClock:
    """Compare two clocks. `table` is a CSV file or a DataFrame.

    With the column `arrival_s` or `delay_seconds`, the rows are arrivals of a beacon whose nominal
    period is `period_s`; the result has `drift_ppm`, `jitter_s` and the Allan and time
    `deviations`. With `t1_s` to `t4_s` they are two-way exchanges; the result has `offset_s`,
    `drift_ppm` and `range_m`, at `speed_m_s` or else light's. Further peers are in `others`.

    The columns `arrival` and `t1` to `t4` hold raw stamps in ticks of `tick_s`, which may wrap
    after `counter_bits`. Give Unix times as text or `Decimal`, since a float rounds them.

    >>> import pandas, toa_cli
    >>> arrivals = pandas.DataFrame({"arrival_s": [0.1 * 1.000005 * n for n in (0, 1, 2, 4, 5)]})
    >>> round(toa_cli.clock(arrivals, period_s=0.1).drift_ppm, 3)
    5.0
    """
    if counter_bits is not None:
        counter_bits = convert(int, str(counter_bits), "The counter's bits")
        require(0 < counter_bits <= 64, f"A counter has 1 to 64 bits, not {counter_bits}.")
        require(tick_s is not None, "--counter-bits needs the counter's tick: give --tick-s.")
    period, tick = _positive(period_s, "The period", "s"), _positive(tick_s, "The tick", "s")
    speed = _positive(speed_m_s, "The speed", "m/s") or speed_of_light
    return fit_log(table, LogFormat(period, tick, counter_bits, speed))


def _positive(value: float | None, what: str, unit: str) -> float | None:
    number = None if value is None else convert(float, str(value), what)
    require(number is None or 0 < number < math.inf, f"{what} must be above 0 {unit}, not {value}.")
    return number
