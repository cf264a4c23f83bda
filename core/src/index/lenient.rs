//! Reading the objects of a listing key by key, so that only a required field can fail it.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeOwned, MapAccess};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

/// The fields that this version of Kerpin does not know, or that have a value which it does not
/// expect. They are kept as text, since not all JSON fits a [`Value`], and are written back.
#[derive(Debug, Clone, Default)]
pub struct OtherFields(Vec<(String, Box<RawValue>)>);

impl OtherFields {
    /// The value of `key`, if it is a `T`.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_str(self.0.iter().find(|(known, _)| known == key)?.1.get()).ok()
    }

    /// Whether there is such a field, with any value.
    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(known, _)| known == key)
    }

    /// Sets `key` in its place, or else at the end.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        let Ok(value) = serde_json::value::to_raw_value(&value.into()) else { return };
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some(field) => field.1 = value,
            None => self.0.push((key.to_owned(), value)),
        }
    }

    /// Drops `key`.
    pub fn remove(&mut self, key: &str) {
        self.0.retain(|(known, _)| known != key);
    }

    /// Takes the next value of `map` as that of `key`.
    pub(super) fn keep<'de, M: MapAccess<'de>>(
        &mut self,
        map: &mut M,
        key: String,
    ) -> Result<(), M::Error> {
        self.0.push((key, map.next_value()?));
        Ok(())
    }

    /// Reads the next value of `map` into `slot` if it is a `T`, and else keeps it. `null` is absent.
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

    /// Writes the `known` fields that have a value, and then those of its own that they do not replace.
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
                map.serialize_entry(key, &Relaid(text))?;
            }
        }
        Ok(())
    }
}

/// JSON text in the layout of the file that it goes into, if it can be parsed.
pub(super) struct Relaid<'a>(pub(super) &'a RawValue);

impl Serialize for Relaid<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serde_json::from_str::<Value>(self.0.get()) {
            Ok(value) => value.serialize(serializer),
            Err(_) => self.0.serialize(serializer),
        }
    }
}

/// `#[serde(flatten)]` would buffer every value, which is slow and defeats [`RawValue`], and a derived
/// reader could not say which version lacks a field.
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

/// Reads an object whose one required field is the list under `list_key`.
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

/// The reverse of [`read_listing`].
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
