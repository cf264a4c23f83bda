//! Describes who made a change, without any email address.
//!
//! The log is stored in the index, which a static web server or a bucket may publish.

use std::fmt;

use kerpin_core::internal::model::shortened;
use serde::{Deserialize, Serialize};

const MAX_TEXT_LENGTH: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ActorKind {
    Token,
    Person,
    Ci,
    /// A user who changed the index's directory or bucket directly.
    Local,
    /// A user who copied the change from another index.
    Mirror,
    /// A server that copied the change from its upstream index.
    Upstream,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Actor {
    #[serde(rename = "type")]
    pub(crate) kind: ActorKind,
    name: String,
    /// Tells actors with the same name apart: a token's prefix, or an identity provider's subject.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    issuer: Option<String>,
    /// The number of a CI job's run or pipeline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    run: Option<String>,
}

/// Returns `text` without the domain of any email address, as in `name@…`.
pub(crate) fn without_email_domains(text: &str) -> String {
    let mut parts = text.split('@');
    let mut result = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let is_in_domain = |it: char| it.is_alphanumeric() || matches!(it, '.' | '-');
        let (domain, rest) = part.split_at(part.find(|it| !is_in_domain(it)).unwrap_or(part.len()));
        // A tag such as `units@1.2.0` has no label that starts with a letter.
        let is_domain = domain.split('.').any(|label| label.starts_with(char::is_alphabetic));
        result += &format!("@{}{rest}", if is_domain { "…" } else { domain });
    }
    result
}

/// Returns the form in which the log stores a text from a token or an identity provider.
fn stored(text: &str) -> String {
    shortened(&without_email_domains(text), MAX_TEXT_LENGTH)
}

fn user_name() -> String {
    for variable in ["USER", "USERNAME", "LOGNAME"] {
        if let Some(name) = std::env::var(variable).ok().filter(|name| !name.is_empty()) {
            return name;
        }
    }
    #[cfg(unix)]
    return format!("uid {}", rustix::process::getuid().as_raw());
    #[cfg(not(unix))]
    return "unknown".to_owned();
}

impl Actor {
    pub(crate) fn new(kind: ActorKind, name: &str) -> Self {
        Self { kind, name: stored(name), id: None, issuer: None, run: None }
    }

    /// Returns the user who runs this process.
    pub(crate) fn current_user(kind: ActorKind) -> Self {
        Self::new(kind, &user_name())
    }

    pub(crate) fn upstream() -> Self {
        Self::new(ActorKind::Upstream, "upstream")
    }

    /// Sets the identifier, which some identity providers write as an email address.
    pub(crate) fn with_id(self, id: &str) -> Self {
        Self { id: Some(stored(id)), ..self }
    }

    /// Sets the identity provider that confirmed the actor, and the run if the actor is a CI job.
    pub(crate) fn with_issuer(mut self, issuer: &str, run: Option<&str>) -> Self {
        self.issuer = Some(issuer.to_owned());
        self.run = run.map(stored);
        self
    }

    /// Returns the actor without its identifier, which only an auditor needs.
    pub(crate) fn without_id(self) -> Self {
        Self { id: None, ..self }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Whether the name or the identifier contains `text`, ignoring case.
    pub(crate) fn matches(&self, text: &str) -> bool {
        let wanted = without_email_domains(text).to_lowercase();
        let mut fields = [Some(&self.name), self.id.as_ref()].into_iter().flatten();
        fields.any(|field| field.to_lowercase().contains(&wanted))
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        match self.kind {
            ActorKind::Token => write!(f, "the token `{name}`")?,
            ActorKind::Person => f.write_str(name)?,
            ActorKind::Ci => write!(f, "a CI job of `{name}`")?,
            ActorKind::Local => write!(f, "the local user `{name}`")?,
            ActorKind::Mirror => write!(f, "the local user `{name}`, with `index mirror`")?,
            ActorKind::Upstream => f.write_str("the upstream index")?,
        }
        match (&self.run, &self.id) {
            (Some(run), _) => write!(f, " (run {run})"),
            (None, Some(id)) if id != name => write!(f, " ({id})"),
            (None, _) => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_actor_never_has_an_email_address() {
        for (written, stored) in [
            ("first.last@acme.example", "first.last@…"),
            ("Reviewer <a@b.example>, c@163.example", "Reviewer <a@…>, c@…"),
            ("ü@bücher.example", "ü@…"),
            (
                "repo:acme/units:ref:refs/tags/units@1.2.0",
                "repo:acme/units:ref:refs/tags/units@1.2.0",
            ),
            ("@", "@"),
        ] {
            let actor = Actor::new(ActorKind::Person, written).with_id(written);
            assert_eq!((actor.name(), actor.id.as_deref()), (stored, Some(stored)));
            assert!(actor.matches(written) && !actor.matches("other@acme.example"));
        }
    }
}
