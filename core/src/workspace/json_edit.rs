//! Changing a JSON file of the user's, and leaving every byte alone that need not change.

use std::path::{Path, PathBuf};

use jsonc_parser::ParseOptions;
use jsonc_parser::cst::{CstArray, CstInputValue, CstNode, CstObject, CstRootNode};
use serde_json::{Map, Value};

use crate::fs::{self, Text};
use crate::kpar::manifest_text;
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct JsonFile {
    path: PathBuf,
    text: Text,
    original: Map<String, Value>,
    /// Change this; the text follows.
    pub(crate) fields: Map<String, Value>,
}

impl JsonFile {
    pub(crate) fn open(folder: &Path, name: &str) -> Result<Self> {
        Self::new(folder.join(name), manifest_text(folder, name)?)
    }

    pub(crate) fn new(path: PathBuf, text: Text) -> Result<Self> {
        let original: Map<_, _> = text.json()?;
        Ok(Self { path, text, fields: original.clone(), original })
    }

    /// The file as it was read.
    pub(crate) fn text(&self) -> &Text {
        &self.text
    }

    /// The list under `key`, made if there is none.
    pub(crate) fn edit_list<T>(&mut self, key: &str, edit: impl FnOnce(&mut Vec<Value>) -> T) -> T {
        let slot = self.fields.entry(key).or_insert(Value::Null);
        let mut items = if let Value::Array(items) = slot.take() { items } else { Vec::new() };
        let outcome = edit(&mut items);
        *slot = Value::Array(items);
        outcome
    }

    /// The object under `key`, made if there is none.
    pub(crate) fn edit_map<T>(
        &mut self,
        key: &str,
        edit: impl FnOnce(&mut Map<String, Value>) -> T,
    ) -> T {
        let slot = self.fields.entry(key).or_insert(Value::Null);
        let mut entries =
            if let Value::Object(entries) = slot.take() { entries } else { Map::new() };
        let outcome = edit(&mut entries);
        *slot = Value::Object(entries);
        outcome
    }

    /// The file as it would be saved.
    pub(crate) fn edited(&self) -> Result<Text> {
        Text::decode(&self.bytes()?, self.path.display())
    }

    pub(crate) fn require_writable(&self) -> Result<()> {
        let is_changed = std::fs::read(&self.path).ok() != Some(self.bytes()?);
        if is_changed { fs::require_writable(&self.path) } else { Ok(()) }
    }

    pub(crate) fn save(&self) -> Result<()> {
        fs::write_if_changed(&self.path, &self.bytes()?).map(drop)
    }

    fn bytes(&self) -> Result<Vec<u8>> {
        let unreadable = |cause| {
            Error::input(format!("could not edit `{}`", self.path.display()))
                .caused_by(cause)
                .hint("make the change by hand")
        };
        let root =
            CstRootNode::parse(self.text.as_str(), &ParseOptions::default()).map_err(unreadable)?;
        follow_object(&root.object_value_or_set(), &self.original, &self.fields);
        Ok(self.text.encode(&root.to_string()))
    }
}

/// Changes `node` in place, if it is a container that stays one; else says that it cannot.
fn follow(node: &CstNode, old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) if is_mostly_rewritten(old, new) => false,
        (Value::Object(old), Value::Object(new)) => {
            node.as_object().map(|object| follow_object(&object, old, new)).is_some()
        }
        (Value::Array(old), Value::Array(new)) => {
            node.as_array().map(|array| follow_array(&array, old, new)).is_some()
        }
        _ => old == new,
    }
}

/// Each single edit walks the whole object, so after many it is written anew.
fn is_mostly_rewritten(old: &Map<String, Value>, new: &Map<String, Value>) -> bool {
    let removed = old.keys().filter(|name| !new.contains_key(*name)).count();
    removed + new.iter().filter(|(name, value)| old.get(*name) != Some(value)).count() > 100
}

fn follow_object(object: &CstObject, old: &Map<String, Value>, new: &Map<String, Value>) {
    for property in object.properties() {
        let name = property.decoded_name().unwrap_or_default();
        match (old.get(&name), new.get(&name)) {
            (Some(old), Some(new))
                if property.value().is_some_and(|node| follow(&node, old, new)) => {}
            (_, Some(new)) => property.set_value(input(new)),
            (_, None) => property.remove(),
        }
    }
    for (name, value) in new.iter().filter(|(name, _)| !old.contains_key(*name)) {
        object.append(name, input(value));
    }
}

fn follow_array(array: &CstArray, old: &[Value], new: &[Value]) {
    let mut wanted = new.iter().peekable();
    let mut kept = 0;
    for (node, item) in array.elements().into_iter().zip(old) {
        // With nothing added or dropped, an item that differs was edited where it stands.
        if wanted
            .next_if(|next| item == *next || (old.len() == new.len() && follow(&node, item, next)))
            .is_some()
        {
            kept += 1;
        } else if let Some(next) = wanted.next_if(|_| old.len() == new.len()) {
            array.insert(kept, input(next));
            node.remove();
            kept += 1;
        } else {
            node.remove();
        }
    }
    wanted.for_each(|item| drop(array.append(input(item))));
}

fn input(value: &Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(*flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text.clone()),
        Value::Array(items) => CstInputValue::Array(items.iter().map(input).collect()),
        Value::Object(fields) => CstInputValue::Object(
            fields.iter().map(|(name, value)| (name.clone(), input(value))).collect(),
        ),
    }
}
