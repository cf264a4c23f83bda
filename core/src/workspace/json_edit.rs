//! Edits a user's JSON file, and preserves the formatting of everything that does not change.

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
    /// The values to save. Callers edit this map, and the text is updated to match on saving.
    pub(crate) fields: Map<String, Value>,
}

impl JsonFile {
    pub(crate) fn open(directory: &Path, name: &str) -> Result<Self> {
        Self::new(directory.join(name), manifest_text(directory, name)?)
    }

    pub(crate) fn new(path: PathBuf, text: Text) -> Result<Self> {
        let original: Map<_, _> = text.json()?;
        Ok(Self { path, text, fields: original.clone(), original })
    }

    /// Returns the original text of the file.
    pub(crate) fn text(&self) -> &Text {
        &self.text
    }

    /// Edits the array under `key`, and creates the array if necessary.
    pub(crate) fn edit_list<T>(&mut self, key: &str, edit: impl FnOnce(&mut Vec<Value>) -> T) -> T {
        let field = self.fields.entry(key).or_insert(Value::Null);
        let mut items = if let Value::Array(items) = field.take() { items } else { Vec::new() };
        let outcome = edit(&mut items);
        *field = Value::Array(items);
        outcome
    }

    /// Edits the object under `key`, and creates the object if necessary.
    pub(crate) fn edit_map<T>(
        &mut self,
        key: &str,
        edit: impl FnOnce(&mut Map<String, Value>) -> T,
    ) -> T {
        let field = self.fields.entry(key).or_insert(Value::Null);
        let mut entries =
            if let Value::Object(entries) = field.take() { entries } else { Map::new() };
        let outcome = edit(&mut entries);
        *field = Value::Object(entries);
        outcome
    }

    /// Returns the text that [`Self::save`] would write.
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
        update_object(&root.object_value_or_set(), &self.original, &self.fields);
        Ok(self.text.encode(&root.to_string()))
    }
}

/// Tries to update `node` in place from `old` to `new`. Returns `false` if the caller has to
/// replace the node instead.
fn update_node(node: &CstNode, old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) if has_many_changes(old, new) => false,
        (Value::Object(old), Value::Object(new)) => {
            node.as_object().map(|object| update_object(&object, old, new)).is_some()
        }
        (Value::Array(old), Value::Array(new)) => {
            node.as_array().map(|array| update_array(&array, old, new)).is_some()
        }
        _ => old == new,
    }
}

/// Whether an object has so many changes that replacing it is faster. Each in-place edit scans the
/// whole object.
fn has_many_changes(old: &Map<String, Value>, new: &Map<String, Value>) -> bool {
    let removed = old.keys().filter(|name| !new.contains_key(*name)).count();
    removed + new.iter().filter(|(name, value)| old.get(*name) != Some(value)).count() > 100
}

fn update_object(object: &CstObject, old: &Map<String, Value>, new: &Map<String, Value>) {
    for property in object.properties() {
        let name = property.decoded_name().unwrap_or_default();
        match (old.get(&name), new.get(&name)) {
            (Some(old), Some(new))
                if property.value().is_some_and(|node| update_node(&node, old, new)) => {}
            (_, Some(new)) => property.set_value(input(new)),
            (_, None) => property.remove(),
        }
    }
    for (name, value) in new.iter().filter(|(name, _)| !old.contains_key(*name)) {
        object.append(name, input(value));
    }
}

fn update_array(array: &CstArray, old: &[Value], new: &[Value]) {
    let mut wanted = new.iter().peekable();
    let mut kept = 0;
    for (node, item) in array.elements().into_iter().zip(old) {
        // If the array's length is unchanged, assume that an item that differs was edited in place.
        if wanted
            .next_if(|next| {
                item == *next || (old.len() == new.len() && update_node(&node, item, next))
            })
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn file(bytes: &[u8]) -> JsonFile {
        JsonFile::new("file.json".into(), Text::decode(bytes, "file.json").unwrap()).unwrap()
    }

    #[test]
    fn an_edit_keeps_the_layout_of_everything_else() {
        // Setting the fields to the values in `after` must produce exactly the text of `after`.
        for (before, after) in [
            (r#" { "b":1.50 ,"a" : "\u00e9" } "#, r#" { "b":1.50 ,"a" : "\u00e9" } "#),
            (r#"{"b":1.50,  "a" : 1}"#, r#"{"b":1.50,  "a" : "two"}"#),
            (r#"{"a": {"b":1,  "c":2}}"#, r#"{"a": {"b":1,  "c":null}}"#),
            (r#"{"a": [{"b":1,  "c":2},3]}"#, r#"{"a": [{"b":1,  "c":true},3]}"#),
            (r#"{"a": [1, 2, 3]}"#, r#"{"a": [1, 4, 3]}"#),
            (r#"{"a": [{"b":1}, {"b":2}, {"b" :3}]}"#, r#"{"a": [{"b":1}, {"b" :3}]}"#),
            (r#"{"a": [1]}"#, r#"{"a": "a \"quote\", a \\ and a \n"}"#),
            ("{\n\t\"b\": 1\n}", "{\n\t\"b\": 1,\n\t\"a\": 2\n}"),
            ("{\n   \"b\": 1,\n   \"a\": 2\n}\n", "{\n   \"b\": 1\n}\n"),
            (
                "{\r\n \"a\": [\r\n  1\r\n ]\r\n}\r\n",
                "{\r\n \"a\": [\r\n  1,\r\n  2\r\n ]\r\n}\r\n",
            ),
        ] {
            let mut file = file(before.as_bytes());
            file.fields = serde_json::from_str(after).unwrap();
            assert_eq!(file.edited().unwrap().as_str(), after);
        }
    }

    #[test]
    fn an_edit_keeps_the_encoding_and_the_byte_order_mark() {
        let encodings: [fn(&str) -> Vec<u8>; 3] = [
            |text| text.as_bytes().to_vec(),
            |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for encode in encodings {
            for bom in ["", "\u{feff}"] {
                let mut file = file(&encode(&format!(r#"{bom}{{"a": 1}}"#)));
                file.fields["a"] = json!("é");
                assert_eq!(file.bytes().unwrap(), encode(&format!(r#"{bom}{{"a": "é"}}"#)));
            }
        }
    }

    #[test]
    fn a_missing_list_or_object_is_created() {
        for (before, after) in [
            (json!({}), json!({"list": [1], "map": {"a": 1}})),
            (json!({"list": null, "map": null}), json!({"list": [1], "map": {"a": 1}})),
            (
                json!({"list": [0], "map": {"b": 0}}),
                json!({"list": [0, 1], "map": {"b": 0, "a": 1}}),
            ),
        ] {
            let mut file = file(before.to_string().as_bytes());
            file.edit_list("list", |items| items.push(json!(1)));
            file.edit_map("map", |entries| entries.insert("a".into(), json!(1)));
            assert_eq!(file.edited().unwrap().json::<Value>().unwrap(), after);
        }
    }

    #[test]
    fn an_object_with_many_changes_is_rewritten_and_its_neighbours_are_not() {
        let mut file = file(br#"{"name" :"a", "index": {"old": 0}}"#);
        file.fields["index"] = (0..200).map(|n| (n.to_string(), n)).collect();
        let edited = file.edited().unwrap();
        assert_eq!(edited.json::<Map<String, Value>>().unwrap(), file.fields);
        assert!(edited.as_str().starts_with(r#"{"name" :"a", "#));
    }

    #[test]
    fn only_a_plain_json_object_can_be_edited() {
        for content in ["", "[]", r#"{"a": 1,}"#, "{} // A comment"] {
            let text = Text::decode(content.as_bytes(), "file.json").unwrap();
            assert!(JsonFile::new("file.json".into(), text).is_err(), "{content}");
        }
    }
}
