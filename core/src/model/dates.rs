//! Defines timestamps and dates, which record when a release was published or deprecated.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// A timestamp, written in RFC 3339 format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Moment(Timestamp);

/// A calendar date, in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Day(Date);

/// A publisher's notice that a release should not be used, starting on a given date.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deprecation {
    /// The date on which the deprecation takes effect.
    pub date: Day,
    /// Why the release is deprecated, and what to use instead.
    pub reason: Option<String>,
}

impl Moment {
    /// Returns the publication time to record: `SOURCE_DATE_EPOCH` if set, or the current time.
    #[doc(hidden)]
    pub fn of_publishing() -> Result<Self> {
        let given = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty());
        let second = match given {
            Some(value) => value.to_str().and_then(|text| text.trim().parse().ok()),
            None => Some(Timestamp::now().as_second()),
        };
        second.and_then(|second| Timestamp::from_second(second).ok()).map(Self).ok_or_else(|| {
            Error::input("`SOURCE_DATE_EPOCH` is not a valid timestamp")
                .hint("set it to the seconds since 1970, as printed by `date +%s`, or unset it")
        })
    }

    /// Returns the current time, without the fraction of a second.
    #[doc(hidden)]
    pub fn now() -> Self {
        Self(Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default())
    }

    /// Returns the date of this timestamp, in UTC.
    pub fn day(self) -> Day {
        Day(TimeZone::UTC.to_datetime(self.0).date())
    }
}

/// Accepts three forms:
///
/// - A timestamp with an offset.
/// - A date, which means the last second of that day in UTC.
/// - A duration such as `7d`, which means that long ago.
impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let end_of_day =
            || TimeZone::UTC.to_timestamp(text.parse::<Day>().ok()?.0.at(23, 59, 59, 0)).ok();
        let ago = || {
            let then = TimeZone::UTC
                .to_datetime(Timestamp::now())
                .checked_sub(text.parse::<Span>().ok()?.abs());
            Timestamp::from_second(TimeZone::UTC.to_timestamp(then.ok()?).ok()?.as_second()).ok()
        };
        text.parse().ok().or_else(end_of_day).or_else(ago).map(Self).ok_or_else(|| {
            Error::input(
                "write a date such as `2026-06-30`, a timestamp such as `2026-06-30T12:00:00Z`, or \
                 a duration such as `7d`",
            )
        })
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Day {
    /// Returns the current date, in UTC.
    pub fn today() -> Self {
        Moment(Timestamp::now()).day()
    }
}

impl FromStr for Day {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let day = text.parse::<Date>().ok().filter(|day| day.to_string() == text);
        day.map(Self).ok_or_else(|| Error::input("write a date such as `2027-06-30`"))
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Deprecation {
    /// Creates a deprecation that takes effect on `date`.
    pub fn new(date: Day, reason: Option<String>) -> Self {
        Self { date, reason }
    }

    /// Whether the deprecation's date is today or earlier.
    pub fn is_in_effect(&self) -> bool {
        self.date <= Day::today()
    }
}

/// Formats as "deprecated since 2026-06-30 (the reason)", or as "to be deprecated on …" if the date
/// is in the future.
impl fmt::Display for Deprecation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = if self.is_in_effect() { "deprecated since" } else { "to be deprecated on" };
        write!(f, "{words} {}", self.date)?;
        self.reason.iter().try_for_each(|reason| write!(f, " ({reason})"))
    }
}
