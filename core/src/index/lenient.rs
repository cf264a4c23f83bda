//! Parses index data leniently, so that only a missing or invalid required field causes an error.
//!
//! Other tools and later versions of Kerpin may add fields, or use an optional field differently.
//! Each object is therefore read key by key, and unrecognized fields are preserved.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeOwned, MapAccess};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

/// The fields that have an unknown key, or a value of an unexpected type.
///
/// The fields are written back when the file is rewritten. They are stored as text, because a
/// [`Value`] cannot represent all valid JSON.
#[derive(Debug, Clone, Default)]
pub struct OtherFields(Vec<(String, Box<RawValue>)>);

impl OtherFields {
    /// Returns the value of `key`, if the value can be parsed as a `T`.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_str(self.0.iter().find(|(known, _)| known == key)?.1.get()).ok()
    }

    /// Whether the field `key` exists, with any value.
    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(known, _)| known == key)
    }

    /// Sets the value of `key`. An existing field keeps its position, and a new field is appended.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        let Ok(value) = serde_json::value::to_raw_value(&value.into()) else { return };
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some(field) => field.1 = value,
            None => self.0.push((key.to_owned(), value)),
        }
    }

    /// Removes the field `key`.
    pub fn remove(&mut self, key: &str) {
        self.0.retain(|(known, _)| known != key);
    }

    /// Stores the next value of `map` under `key`.
    pub(super) fn keep<'de, M: MapAccess<'de>>(
        &mut self,
        map: &mut M,
        key: String,
    ) -> Result<(), M::Error> {
        self.0.push((key, map.next_value()?));
        Ok(())
    }

    /// Reads the next value of `map` into `slot`, treating `null` as absent. A value that is not a
    /// `T` is stored in `self` instead.
    pub(super) fn read_optional<'de, M: MapAccess<'de>, T: DeserializeOwned>(
        &mut self,
        map: &mut M,
        key: &str,
        slot: &mut Option<T>,
    ) -> Result<(), M::Error> {
        let text: &RawValue = map.next_value()?;
        match serde_json::from_str(text.get()) {
            Ok(value) => *slot = value,
            Err(_) => self.0.push((key.to_owned(), text.to_owned())),
        }
        Ok(())
    }

    /// Writes the `known` fields that are not null, and then the stored fields with other keys.
    pub(super) fn write_after<M: SerializeMap>(
        &self,
        map: &mut M,
        known: &[(&str, Value)],
    ) -> Result<(), M::Error> {
        let given = || known.iter().filter(|(_, value)| !value.is_null());
        for (key, value) in given() {
            map.serialize_entry(key, value)?;
        }
        for (key, text) in &self.0 {
            if !given().any(|(known, _)| known == key) {
                map.serialize_entry(key, &Reformatted(text))?;
            }
        }
        Ok(())
    }
}

/// Serializes JSON text with the formatting of the output file. Text that cannot be parsed into a
/// [`Value`] is written unchanged.
pub(super) struct Reformatted<'a>(pub(super) &'a RawValue);

impl Serialize for Reformatted<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serde_json::from_str::<Value>(self.0.get()) {
            Ok(value) => value.serialize(serializer),
            Err(_) => self.0.serialize(serializer),
        }
    }
}

/// Deserializes an object by hand.
///
/// `#[serde(flatten)]` would buffer every value, which is slow and does not work with [`RawValue`].
/// A derived implementation also could not report which version is missing a field.
pub(super) trait FromMap: Sized {
    const EXPECTING: &str;
    fn from_map<'de, M: MapAccess<'de>>(map: M) -> Result<Self, M::Error>;
}

pub(super) struct Object<T>(pub(super) T);

impl<'de, T: FromMap> Deserialize<'de> for Object<T> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);

        impl<'de, T: FromMap> de::Visitor<'de> for Visitor<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(T::EXPECTING)
            }

            fn visit_map<M: MapAccess<'de>>(self, map: M) -> Result<T, M::Error> {
                T::from_map(map)
            }
        }

        deserializer.deserialize_map(Visitor(PhantomData)).map(Object)
    }
}

/// Reads an object whose only required field is the list under `list_key`.
pub(super) fn read_listing<'de, M: MapAccess<'de>, T: FromMap>(
    mut map: M,
    list_key: &'static str,
) -> Result<(Vec<T>, OtherFields), M::Error> {
    let mut entries = None::<Vec<Object<T>>>;
    let mut others = OtherFields::default();
    while let Some(key) = map.next_key::<String>()? {
        if key != list_key {
            others.keep(&mut map, key)?;
        } else if entries.replace(map.next_value()?).is_some() {
            return Err(de::Error::duplicate_field(list_key));
        }
    }
    let entries = entries.ok_or_else(|| de::Error::missing_field(list_key))?;
    Ok((entries.into_iter().map(|entry| entry.0).collect(), others))
}

/// Writes an object that [`read_listing`] can read.
pub(super) fn write_listing<S: serde::Serializer>(
    serializer: S,
    list_key: &str,
    entries: &impl Serialize,
    others: &OtherFields,
) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(None)?;
    map.serialize_entry(list_key, entries)?;
    others.write_after(&mut map, &[])?;
    map.end()
}
