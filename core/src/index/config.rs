//! Defines the format of an index's settings file.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize, de};
use serde_json::Value;

use crate::fs::Keys;

/// The contents of `sysand-index-config.json`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(expecting = "an object")]
pub struct IndexConfig {
    /// The URL of the index's files, if it differs from the index's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index_root: Option<String>,
    /// The URL of the upload API, if the index accepts uploads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_root: Option<String>,
    /// Whether the index guarantees that every entry has `project_digest`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub project_digests: bool,
    /// Whether the index has an up-to-date catalog.
    #[serde(
        default,
        deserialize_with = "lenient_bool",
        skip_serializing_if = "std::ops::Not::not"
    )]
    pub catalog: bool,
    /// Where users can ask for help, or request a missing project. Only a string is used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contact: Option<Value>,
    /// Whether Kerpin logs changes to the index. Only `false` turns the log off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audit_log: Option<Value>,
    /// The names of the rules that every new release must meet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub require: Option<Value>,
    /// The fingerprints of the keys that the rule `signature` accepts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signers: Option<Value>,
    /// The names of the [`SignInMethod`]s that a server offers. Only a running server sets this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in: Option<Value>,
    /// Fields that other tools wrote. They are preserved when the file is rewritten.
    #[serde(flatten)]
    pub unknown: IndexMap<String, Value>,
}

/// A way to get a short-lived token from a server, through OpenID Connect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SignInMethod {
    /// A CI job exchanges its identity token for a token that it can use several times.
    Ci,
    /// A person signs in with a browser or a device code.
    People,
}

impl SignInMethod {
    /// Returns the method's name in the settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ci => "ci",
            Self::People => "people",
        }
    }
}

/// Reads any value other than `true` as `false`, because another tool may use the key differently.
fn lenient_bool<'de, D: de::Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    Value::deserialize(deserializer).map(|value| value == true)
}

impl IndexConfig {
    /// The known keys.
    pub const KEYS: Keys = Keys::plain(
        "index_root api_root project_digests catalog contact audit_log require signers sign_in",
    );

    /// The maximum length of a contact, in characters. A longer contact is not displayed.
    pub const MAX_CONTACT_LENGTH: usize = 200;

    /// Whether changes to the index are logged.
    pub fn has_audit_log(&self) -> bool {
        self.audit_log != Some(Value::Bool(false))
    }

    /// Whether the index's server offers `method`.
    pub fn offers(&self, method: SignInMethod) -> bool {
        let names = self.sign_in.as_ref().and_then(Value::as_array);
        names.is_some_and(|names| names.iter().any(|name| name == method.name()))
    }

    /// Returns the contact, if it is one short line of text.
    pub fn contact(&self) -> Option<&str> {
        let is_line = |text: &&str| {
            !text.is_empty()
                && text.chars().count() <= Self::MAX_CONTACT_LENGTH
                && !text.contains(char::is_control)
        };
        self.contact.as_ref()?.as_str().filter(is_line)
    }
}
