//! Implements parsing and serialization for values that are stored as strings.

use std::str::FromStr;

use super::iri::Iri;
use super::rel_path::RelPath;
use crate::digest::Digest;
use crate::{Error, Result};

impl FromStr for Digest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.strip_prefix("sha256:")
            // `fold` has no early exit, so the compiler can vectorize this check.
            .filter(|digits| {
                !digits.bytes().fold(false, |found, digit| found | digit.is_ascii_uppercase())
            })
            .and_then(Self::from_hex)
            .ok_or_else(|| {
                Error::input(format!(
                    "`{text}` is not `sha256:` followed by 64 lower-case hex digits"
                ))
            })
    }
}

/// Implements serde for a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(FromStrVisitor(std::marker::PhantomData))
            }
        }
    };
}

serde_as_text!(Digest);
serde_as_text!(Iri);
serde_as_text!(RelPath);

/// A serde visitor that parses a borrowed string, without copying it.
struct FromStrVisitor<T>(std::marker::PhantomData<T>);

impl<T: std::str::FromStr<Err = Error>> serde::de::Visitor<'_> for FromStrVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(|error: Error| E::custom(error.one_line()))
    }
}
