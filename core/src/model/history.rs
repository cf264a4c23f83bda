//! What an index says of a release's life: when it was published, and whether to keep using it.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// A point in time, written as in RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Moment(Timestamp);

/// A day, in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Day(Date);

/// Its publisher's word that a release should not be used from some day on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deprecation {
    /// The first such day.
    pub date: Day,
    /// Why, and what to use instead.
    pub reason: Option<String>,
}

impl Moment {
    /// The time to record of a release: `SOURCE_DATE_EPOCH`, or else now.
    #[doc(hidden)]
    pub fn of_publishing() -> Result<Self> {
        let given = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty());
        let second = match given {
            Some(value) => value.to_str().and_then(|text| text.trim().parse().ok()),
            None => Some(Timestamp::now().as_second()),
        };
        second.and_then(|second| Timestamp::from_second(second).ok()).map(Self).ok_or_else(|| {
            Error::input("`SOURCE_DATE_EPOCH` is not a time")
                .hint("set it to seconds since 1970, as `date +%s` prints them, or unset it")
        })
    }

    /// The day that it is in.
    pub fn day(self) -> Day {
        Day(TimeZone::UTC.to_datetime(self.0).date())
    }
}

/// Takes a time with an offset, a day for its last second in UTC, or a span such as `7d` for that long ago.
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
            Error::input("write a day such as `2026-06-30`, a time such as `2026-06-30T12:00:00Z`, or a span such as `7d`")
        })
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Day {
    /// Today.
    pub fn today() -> Self {
        Moment(Timestamp::now()).day()
    }
}

impl FromStr for Day {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let day = text.parse::<Date>().ok().filter(|day| day.to_string() == text);
        day.map(Self).ok_or_else(|| Error::input("write a day such as `2027-06-30`"))
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Deprecation {
    /// From `date` on.
    pub fn new(date: Day, reason: Option<String>) -> Self {
        Self { date, reason }
    }

    /// Whether its day has come.
    pub fn is_in_effect(&self) -> bool {
        self.date <= Day::today()
    }
}

/// "deprecated since 2026-06-30 (the reason)", or before then "to be deprecated on …".
impl fmt::Display for Deprecation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = if self.is_in_effect() { "deprecated since" } else { "to be deprecated on" };
        write!(f, "{words} {}", self.date)?;
        self.reason.iter().try_for_each(|reason| write!(f, " ({reason})"))
    }
}
