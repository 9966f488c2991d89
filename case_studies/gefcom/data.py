"""Measurements and point forecasts for the ten wind farms and three solar plants of GEFCom2014.

The data are those of Hong, Pinson, Fan, Zareipour, Troccoli and Hyndman (2016); docs/scenarios.md lists the files.
Their stamps name no zone. They are taken as UTC, which fits the solar peak, and as the end of the hour. Here `time`
is the start of the hour in UTC+10 (eastern Australia, no daylight saving), so a day has its daylight in the middle.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

WIND = tuple(f"wind_{zone}" for zone in range(1, 11))
SOLAR = tuple(f"solar_{zone}" for zone in range(1, 4))

_TO_LOCAL_START = pd.Timedelta(hours=10 - 1)
_DAY = pd.Timedelta(days=1)
_LEAST_FIT_DAYS = 14
_SPEED_KNOTS_M_S = np.arange(0.0, 15.0)
# The yield for a given radiation follows the sun's path, so it is fitted on recent days only.
_SOLAR_FIT_DAYS = 30
_DARK_W_M2 = 5.0


@dataclass(frozen=True)
class Gefcom:
    """Whole local days by `time`, one column a site. Power is a share of capacity, NaN where missing."""

    measured: pd.DataFrame
    wind_speed_m_s: pd.DataFrame
    radiation_w_m2: pd.DataFrame


@dataclass(frozen=True)
class Day:
    """Shares of capacity by `time`, one column a site. Measurements are NaN where missing."""

    past_forecasts: pd.DataFrame
    past_measurements: pd.DataFrame
    forecast: pd.DataFrame
    measurements: pd.DataFrame


def load(folder: str | Path) -> Gefcom:
    """The days that the wind and solar tracks share."""
    power, wind, solar = (
        _read(Path(folder) / f"gefcom2014_{name}.csv") for name in ("wind_power", "wind_forecast_100m", "solar")
    )
    solar = solar.pivot(columns="zone")
    first = max(power.index.min(), solar.index.min()).ceil("D")
    end = (min(power.index.max(), solar.index.max()) + pd.Timedelta(hours=1)).floor("D")
    hours = pd.date_range(first, end, freq="h", inclusive="left", name="time")
    measured = {site: power[f"z{zone}"] for zone, site in enumerate(WIND, 1)}
    measured |= {site: solar["power", zone] for zone, site in enumerate(SOLAR, 1)}
    speed = {site: np.hypot(wind[f"z{zone}_u"], wind[f"z{zone}_v"]) for zone, site in enumerate(WIND, 1)}
    radiation = {site: solar["ssrd_w_m2", zone] for zone, site in enumerate(SOLAR, 1)}
    return Gefcom(
        pd.DataFrame(measured).reindex(hours).clip(0, 1),
        pd.DataFrame(speed).reindex(hours),
        pd.DataFrame(radiation).reindex(hours),
    )


def forecast_day(data: Gefcom, day: str | pd.Timestamp, history_days: int | None = None) -> Day:
    """What is known before `day`, and what was measured on it. The history is all there is, or `history_days`.

    Each forecast, past ones too, comes from curves fitted on the days before its own. So past errors are real
    errors of prediction, not the smaller residuals of a fit.
    """
    start, hours = pd.Timestamp(day), data.measured.index
    first = hours[0] + _LEAST_FIT_DAYS * _DAY
    if start != start.normalize() or not first < start < hours[-1]:
        raise ValueError(f"{day} is not a day from {first + _DAY:%Y-%m-%d} to {hours[-1]:%Y-%m-%d}.")
    if history_days is not None:
        first = max(first, start - history_days * _DAY)
    curves = [(_wind_forecast, data.wind_speed_m_s), (_solar_forecast, data.radiation_w_m2)]
    forecasts = pd.DataFrame(
        {
            site: curve(_by_day(weather[site]), _by_day(data.measured[site])).ravel()
            for curve, weather in curves
            for site in weather
        },
        index=hours,
    )
    past, ahead = (hours >= first) & (hours < start), (hours >= start) & (hours < start + _DAY)
    return Day(forecasts[past], data.measured[past], forecasts[ahead], data.measured[ahead])


def _read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col="time", parse_dates=True)
    return table.set_axis(table.index + _TO_LOCAL_START)


def _by_day(hourly: pd.Series) -> np.ndarray:
    return hourly.to_numpy().reshape(-1, 24)


def _before(daily: np.ndarray) -> np.ndarray:
    """For each day, the sum over all earlier days."""
    return np.concatenate([np.zeros_like(daily[:1]), daily[:-1].cumsum(axis=0)])


def _wind_forecast(speed_m_s: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The mean past output near each whole wind speed, interpolated."""
    nearness = np.maximum(1 - np.abs(np.minimum(speed_m_s, _SPEED_KNOTS_M_S[-1])[..., None] - _SPEED_KNOTS_M_S), 0)
    weights = np.where(np.isnan(measured + speed_m_s)[..., None], 0, nearness)
    output, hours = _before(np.einsum("dhk,dh->dk", weights, np.nan_to_num(measured))), _before(weights.sum(axis=1))
    # The running maximum carries the curve on to speeds that have not occurred yet.
    curve = np.maximum.accumulate(output / np.maximum(hours, 1e-9), axis=1)
    return np.einsum("dhk,dk->dh", nearness, curve).clip(0, 1)


def _solar_forecast(radiation_w_m2: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Radiation times the recent output per radiation at that hour of the day."""
    known = ~np.isnan(measured + radiation_w_m2)
    output, radiation = (_before(np.where(known, values, 0)) for values in (measured, radiation_w_m2))
    for sums in (output, radiation):
        sums[_SOLAR_FIT_DAYS:] -= sums[:-_SOLAR_FIT_DAYS].copy()
    forecast = radiation_w_m2 * output / np.maximum(radiation, _DARK_W_M2)
    return np.where(radiation_w_m2 < _DARK_W_M2, 0, forecast).clip(0, 1)
