//! Decides what a caller of the server may read or change. This is the access rule.
//!
//! The rule does no I/O. `serve/callers.rs` finds out who sent a request, and every route then
//! calls [`Caller::check`] with the [`Action`] that the route performs.

use jiff::Timestamp;
use kerpin_core::internal::index::ProjectDirectory;
use kerpin_core::internal::model::{NAME_RULE, publisher_part};
use kerpin_core::{Digest, Error, Iri, Result};
use serde::{Deserialize, Serialize};

use crate::audit_log::Actor;

/// A list of publishers and single projects. A project is `publisher/name`, or an IRI.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Scope(Vec<String>);

/// What a token or a sign-in allows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Rights {
    pub(crate) publish: Scope,
    /// The only projects that may be read, or `None` if every project may be read.
    read: Option<Scope>,
}

/// How a caller proved its identity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Proof {
    None,
    /// A browser sends a password or a cookie without being asked, even in a request that another
    /// site started. So such a request may only read, which prevents cross-site request forgery.
    Browser,
    /// A token from trusted publishing, which may change the index only with a single upload.
    OneUpload,
    Bearer,
}

/// The details of a token or a session that are not secret.
#[derive(Debug, Clone)]
pub(crate) struct TokenDetails {
    pub(crate) name: String,
    pub(crate) prefix: String,
    pub(crate) expires_at: Option<Timestamp>,
    /// Whether a multi-factor sign-in would have given more rights.
    pub(crate) lacks_second_factor: bool,
}

/// The sender of a request.
#[derive(Debug, Clone)]
pub(crate) struct Caller {
    pub(crate) proof: Proof,
    pub(crate) rights: Rights,
    /// This field and `token` are `None` for a caller without credentials.
    pub(crate) actor: Option<Actor>,
    pub(crate) token: Option<TokenDetails>,
}

/// What a request does.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Action<'a> {
    /// Reads data that the server filters by what the caller may read.
    ReadFiltered,
    ReadProject(&'a ProjectDirectory),
    /// Reads data about all projects that cannot be filtered, such as the metrics.
    ReadEverything,
    /// Calls the API with a token, before the project is known.
    UseToken,
    /// Adds a release to this project.
    Upload(&'a Iri),
    /// Yanks, signs, deprecates or tags a release of this project.
    Change(&'a Iri),
}

/// Why an action is not allowed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Denial {
    NeedsToken,
    /// The response must be the same as for a project that does not exist.
    Hidden,
    Forbidden(String),
}

fn is_project(name: &str) -> bool {
    name.contains(['/', ':'])
}

pub(crate) fn normalize_publisher(publisher: &str) -> Result<String> {
    publisher_part(publisher).ok_or_else(|| {
        Error::input(format!("`{publisher}` is not a valid publisher name"))
            .hint(format!("use {NAME_RULE}"))
    })
}

impl Scope {
    /// Checks and normalizes the publishers and projects that a user wrote.
    pub(crate) fn parse(names: &[String]) -> Result<Self> {
        let mut scope = Self::default();
        for name in names {
            if is_project(name) {
                scope.add(Iri::from_argument(name)?.short());
            } else {
                scope.add(&normalize_publisher(name)?);
            }
        }
        Ok(scope)
    }

    /// Adds a normalized publisher or project.
    pub(crate) fn add(&mut self, name: &str) {
        if !self.names().any(|known| known == name) {
            self.0.push(name.to_owned());
        }
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        for name in other.names() {
            self.add(name);
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub(crate) fn publishers(&self) -> Vec<String> {
        self.0.iter().filter(|name| !is_project(name)).cloned().collect()
    }

    pub(crate) fn projects(&self) -> Vec<String> {
        self.0.iter().filter(|name| is_project(name)).cloned().collect()
    }

    pub(crate) fn includes(&self, directory: &ProjectDirectory) -> bool {
        match directory {
            ProjectDirectory::Named(iri) => {
                let (publisher, _) = iri.names().unwrap_or_default();
                self.names().any(|name| name == publisher || name == iri.short())
            }
            ProjectDirectory::Hashed(digest) => {
                self.names().any(|name| Digest::of(name) == *digest)
            }
        }
    }

    /// Describes the included projects for a message, or returns `None` if there are none.
    pub(crate) fn describe(&self) -> Option<String> {
        let mut parts = Vec::new();
        for name in self.names() {
            let kind = if is_project(name) { "the project" } else { "projects of" };
            parts.push(format!("{kind} `{name}`"));
        }
        (!parts.is_empty()).then(|| parts.join(" and "))
    }
}

impl Rights {
    /// Creates rights. Whoever may publish a project may also read that project.
    pub(crate) fn new(publish: Scope, mut read: Option<Scope>) -> Self {
        if let Some(read) = &mut read {
            read.add_all(&publish);
        }
        Self { publish, read }
    }

    /// Returns the rights that allow what `self` or `other` allows.
    pub(crate) fn union(mut self, other: Self) -> Self {
        self.publish.add_all(&other.publish);
        match (&mut self.read, &other.read) {
            (Some(read), Some(more)) => read.add_all(more),
            _ => self.read = None,
        }
        self
    }

    /// Returns the only projects that may be read, or `None` if every project may be read.
    pub(crate) fn read_limit(&self) -> Option<&Scope> {
        self.read.as_ref()
    }

    /// Describes the rights for a message, as in "can publish projects of `acme`".
    pub(crate) fn describe(&self) -> String {
        let readable = self.read.as_ref().map(|it| it.describe().unwrap_or("nothing".to_owned()));
        match (self.publish.describe(), readable) {
            (None, None) => "can read every project".to_owned(),
            (None, Some(readable)) => format!("can read only {readable}"),
            (Some(published), None) => format!("can publish {published}"),
            (Some(published), Some(readable)) => {
                format!("can read only {readable}, and can publish {published}")
            }
        }
    }
}

impl Caller {
    /// Returns a caller without credentials, who may read everything only on a public server.
    pub(crate) fn anonymous(is_private: bool) -> Self {
        Self {
            proof: Proof::None,
            actor: None,
            token: None,
            rights: Rights::new(Scope::default(), is_private.then(Scope::default)),
        }
    }

    pub(crate) fn check(&self, action: Action<'_>) -> Result<(), Denial> {
        let limit = self.rights.read_limit();
        if self.proof == Proof::None && limit.is_some() {
            return Err(Denial::NeedsToken);
        }
        match action {
            Action::ReadFiltered => Ok(()),
            Action::ReadProject(directory) => {
                let is_readable = limit.is_none_or(|scope| scope.includes(directory));
                if is_readable { Ok(()) } else { Err(Denial::Hidden) }
            }
            Action::ReadEverything if limit.is_none() => Ok(()),
            Action::ReadEverything => Err(Denial::Forbidden(
                "this request needs a token that can read every project".into(),
            )),
            _ if matches!(self.proof, Proof::None | Proof::Browser) => Err(Denial::NeedsToken),
            Action::UseToken => Ok(()),
            Action::Change(_) if self.proof == Proof::OneUpload => {
                Err(Denial::Forbidden("the token is valid only for one upload".into()))
            }
            Action::Upload(iri) | Action::Change(iri) => self.check_publisher(iri),
        }
    }

    fn check_publisher(&self, iri: &Iri) -> Result<(), Denial> {
        if self.rights.publish.includes(&ProjectDirectory::of(iri)) {
            return Ok(());
        }
        let mut reason = match self.rights.publish.describe() {
            None => "the token is read-only".to_owned(),
            Some(granted) => format!("the token can change only {granted}, not `{}`", iri.short()),
        };
        if self.token.as_ref().is_some_and(|token| token.lacks_second_factor) {
            reason += "; to get more rights, sign in again with a second factor";
        }
        Err(Denial::Forbidden(reason))
    }

    pub(crate) fn may_read(&self, iri: &Iri) -> bool {
        self.check(Action::ReadProject(&ProjectDirectory::of(iri))).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scope(names: &str) -> Scope {
        Scope::parse(&names.split_whitespace().map(str::to_owned).collect::<Vec<_>>()).unwrap()
    }

    fn iri(name: &str) -> Iri {
        Iri::from_argument(name).unwrap()
    }

    #[test]
    fn a_scope_includes_whole_names_only() {
        let scope = scope("Acme bolt/nut urn:x:lib");
        for (project, is_included) in [
            ("acme/units", true),
            ("acme-corp/units", false),
            ("bolt/nut", true),
            ("bolt/nuts", false),
            ("nut/acme", false),
            ("urn:x:lib", true),
            ("urn:x:lib2", false),
        ] {
            assert_eq!(
                scope.includes(&ProjectDirectory::of(&iri(project))),
                is_included,
                "{project}"
            );
        }
    }

    #[test]
    fn each_action_is_checked_against_the_proof_and_the_rights() {
        let (own, other) = (iri("acme/units"), iri("bolt/nut"));
        let (own_directory, other_directory) =
            (ProjectDirectory::of(&own), ProjectDirectory::of(&other));
        let actions = [
            Action::ReadFiltered,
            Action::ReadProject(&own_directory),
            Action::ReadProject(&other_directory),
            Action::ReadEverything,
            Action::UseToken,
            Action::Upload(&own),
            Action::Upload(&other),
            Action::Change(&own),
            Action::Change(&other),
        ];
        let caller = |proof, publish, read: Option<&str>| Caller {
            proof,
            rights: Rights::new(scope(publish), read.map(scope)),
            ..Caller::anonymous(true)
        };
        for (caller, expected) in [
            (Caller::anonymous(false), "ok ok ok ok 401 401 401 401 401"),
            (Caller::anonymous(true), "401 401 401 401 401 401 401 401 401"),
            (caller(Proof::Bearer, "", None), "ok ok ok ok ok 403 403 403 403"),
            (caller(Proof::Bearer, "acme", None), "ok ok ok ok ok ok 403 ok 403"),
            (caller(Proof::Bearer, "", Some("acme/units")), "ok ok 404 403 ok 403 403 403 403"),
            (caller(Proof::Bearer, "acme", Some("")), "ok ok 404 403 ok ok 403 ok 403"),
            (caller(Proof::OneUpload, "acme", Some("")), "ok ok 404 403 ok ok 403 403 403"),
            (caller(Proof::Browser, "acme", Some("")), "ok ok 404 403 401 401 401 401 401"),
        ] {
            let found = actions.map(|action| match caller.check(action) {
                Ok(()) => "ok",
                Err(Denial::NeedsToken) => "401",
                Err(Denial::Forbidden(_)) => "403",
                Err(Denial::Hidden) => "404",
            });
            assert_eq!(found.join(" "), expected, "{caller:?}");
        }
    }
}
