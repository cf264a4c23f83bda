//! Reads the claims of an identity, whose names depend on the kind of issuer.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::audit_log::{Actor, ActorKind};

/// Whom an issuer identifies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum IssuerKind {
    People,
    GitHub,
    GitLab,
}

/// The names that a CI service uses for its claims.
pub(super) struct JobClaims {
    pub(super) repository: &'static str,
    /// The full name of the branch or tag, as in `refs/tags/v1.0.0`.
    pub(super) git_ref: &'static str,
    run: &'static str,
}

impl IssuerKind {
    /// Returns `None` for an issuer that identifies people.
    pub(super) fn job_claims(self) -> Option<JobClaims> {
        match self {
            Self::People => None,
            Self::GitHub => {
                Some(JobClaims { repository: "repository", git_ref: "ref", run: "run_id" })
            }
            Self::GitLab => Some(JobClaims {
                repository: "project_path",
                git_ref: "ref_path",
                run: "pipeline_id",
            }),
        }
    }
}

/// What an issuer has confirmed about a person or a CI job.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Claims(Map<String, Value>);

impl Claims {
    pub(super) fn get(&self, name: &str) -> Option<&Value> {
        self.0.get(name)
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str().filter(|text| !text.is_empty())
    }

    /// Returns a claim's value as text, or each value if the claim is a list.
    pub(super) fn values(&self, name: &str) -> Vec<String> {
        let values = match self.get(name) {
            Some(Value::Array(values)) => values.iter().collect(),
            value => Vec::from_iter(value),
        };
        let as_text = |value: &Value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
            _ => None,
        };
        values.into_iter().filter_map(as_text).collect()
    }

    /// Returns the email address, but only if the issuer has verified that address. With some
    /// issuers, people can enter any address for themselves.
    pub(super) fn verified_email(&self) -> Option<&str> {
        self.text("email").filter(|_| self.values("email_verified") == ["true"])
    }

    /// Adds the claims from the provider's UserInfo endpoint that the ID token does not have.
    pub(super) fn add_user_info(&mut self, mut user_info: Self) {
        if self.text("sub") != user_info.text("sub") {
            return;
        }
        // These claims describe one sign-in, so only that sign-in's ID token can state them.
        user_info.0.retain(|name, _| name != "amr" && name != "acr");
        // `email_verified` must come from the same source as the address that it describes.
        if self.text("email").is_none() {
            self.0.remove("email_verified");
        } else if self.text("email") != user_info.text("email") {
            user_info.0.remove("email_verified");
        }
        for (name, value) in user_info.0 {
            self.0.entry(name).or_insert(value);
        }
    }

    /// Returns the person's subject, or the job's repository.
    pub(super) fn account(&self, kind: IssuerKind) -> &str {
        self.text(kind.job_claims().map_or("sub", |names| names.repository)).unwrap_or_default()
    }

    pub(super) fn actor(&self, kind: IssuerKind, issuer: &str) -> Actor {
        let subject = self.text("sub").unwrap_or_default();
        let Some(names) = kind.job_claims() else {
            let name = ["name", "preferred_username", "email"].iter().find_map(|it| self.text(it));
            let person = Actor::new(ActorKind::Person, name.unwrap_or(subject));
            return person.with_id(subject).with_issuer(issuer, None);
        };
        let job = Actor::new(ActorKind::Ci, self.account(kind)).with_id(subject);
        job.with_issuer(issuer, self.values(names.run).first().map(String::as_str))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn merged(id_token: Value, user_info: Value) -> Claims {
        let mut claims: Claims = serde_json::from_value(id_token).unwrap();
        claims.add_user_info(serde_json::from_value(user_info).unwrap());
        claims
    }

    #[test]
    fn user_info_cannot_change_the_subject_or_add_a_second_factor() {
        let claims =
            merged(json!({"sub": "a"}), json!({"sub": "a", "groups": ["x"], "amr": ["mfa"]}));
        assert_eq!((claims.values("groups"), claims.values("amr")), (vec!["x".to_owned()], vec![]));
        assert!(
            merged(json!({"sub": "a"}), json!({"sub": "b", "groups": ["x"]}))
                .get("groups")
                .is_none()
        );
    }

    #[test]
    fn an_address_is_verified_only_by_its_own_source() {
        let verified = json!({"sub": "a", "email": "a@acme.example", "email_verified": true});
        assert_eq!(
            merged(json!({"sub": "a"}), verified.clone()).verified_email(),
            Some("a@acme.example")
        );
        assert_eq!(
            merged(json!({"sub": "a", "email": "b@acme.example"}), verified).verified_email(),
            None
        );
        let claims = merged(
            json!({"sub": "a", "email_verified": true}),
            json!({"sub": "a", "email": "b@acme.example"}),
        );
        assert_eq!(claims.verified_email(), None);
    }
}
