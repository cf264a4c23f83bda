//! Maps the claims of an identity to rights. A rule that could match anyone is rejected.

use std::collections::BTreeMap;

use kerpin_core::{Digest, Error, Result};
use serde::{Deserialize, Serialize};

use super::claims::{Claims, IssuerKind};
use crate::access::{Rights, Scope};

/// Anyone can get an address at these domains. The list catches a likely mistake, and is not complete.
const PUBLIC_EMAIL_DOMAINS: &str = "126.com 163.com aol.com gmail.com gmx.com gmx.de gmx.net \
    googlemail.com hotmail.com icloud.com live.com mail.com mail.ru me.com msn.com outlook.com \
    proton.me protonmail.com qq.com users.noreply.github.com web.de yahoo.com yandex.com yandex.ru";

/// One string, or a list of strings.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a string, or a list of strings")]
pub(super) enum Strings {
    One(String),
    Many(Vec<String>),
}

impl Strings {
    pub(super) fn as_slice(&self) -> &[String] {
        match self {
            Self::One(text) => std::slice::from_ref(text),
            Self::Many(texts) => texts,
        }
    }
}

/// A rule as the operator wrote it.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WrittenRule {
    group: Option<Strings>,
    email: Option<Strings>,
    subject: Option<Strings>,
    repository: Option<Strings>,
    #[serde(rename = "ref")]
    git_ref: Option<Strings>,
    #[serde(default)]
    claims: BTreeMap<String, Strings>,
    amr: Option<Strings>,
    acr: Option<Strings>,
    read: Option<Strings>,
    publish: Option<Strings>,
}

/// How a condition compares a claim with its patterns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
enum Comparison {
    Exact,
    Wildcards,
    WildcardsIgnoringCase,
    VerifiedEmail,
    /// An exact comparison of a claim that describes how the person signed in.
    SecondFactor,
}

/// Requires that one of a claim's values matches one of the patterns.
#[derive(Debug, Serialize)]
struct Condition {
    claim: String,
    comparison: Comparison,
    patterns: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Rule {
    /// A digest of the issuer and the conditions. A session keeps a rule's rights only as long as
    /// these stay the same.
    pub(super) id: Digest,
    conditions: Vec<Condition>,
    pub(super) rights: Rights,
    pub(super) has_read_key: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Match {
    Yes,
    No,
    NeedsSecondFactor,
}

/// Whether `text` matches `pattern`, in which `*` stands for any characters.
fn matches_wildcards(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = text.strip_prefix(parts.next().unwrap_or_default()) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

impl Condition {
    fn is_met_by(&self, claims: &Claims) -> bool {
        let matches = |pattern: &str, value: &str| match self.comparison {
            Comparison::Exact | Comparison::SecondFactor => pattern == value,
            Comparison::Wildcards => matches_wildcards(pattern, value),
            // Only ASCII case is ignored, because a non-ASCII letter can lower to an ASCII letter.
            Comparison::WildcardsIgnoringCase | Comparison::VerifiedEmail => {
                matches_wildcards(&pattern.to_ascii_lowercase(), &value.to_ascii_lowercase())
            }
        };
        let values = match self.comparison {
            Comparison::VerifiedEmail => Vec::from_iter(claims.verified_email().map(str::to_owned)),
            _ => claims.values(&self.claim),
        };
        values.iter().any(|value| self.patterns.iter().any(|pattern| matches(pattern, value)))
    }
}

/// Fails if `pattern`, as a value of `key`, is too broad or could never match.
fn check_pattern(key: &str, pattern: &str) -> Result<()> {
    let invalid = |problem: &str, hint: &str| {
        Err(Error::input(format!("`{key} = \"{pattern}\"` {problem}")).hint(hint))
    };
    let is_name = |part: &str| !part.is_empty() && !part.contains('*');
    match key {
        _ if pattern.trim().is_empty() => invalid("is empty", "write a value, or remove the key"),
        "group" | "subject" | "amr" | "acr" if pattern.contains('*') => {
            invalid("has a `*`, which this key does not allow", "list each value in full")
        }
        "email" => match pattern.rsplit_once('@') {
            Some((user, domain)) if !user.is_empty() && is_name(domain) => {
                let is_public = |it: &str| it.eq_ignore_ascii_case(domain);
                if user.contains('*') && PUBLIC_EMAIL_DOMAINS.split_whitespace().any(is_public) {
                    return invalid(
                        "matches addresses that anyone can get",
                        "list each address in full",
                    );
                }
                Ok(())
            }
            _ => invalid(
                "does not name one domain",
                "write a full address, or `*@` and your company's domain",
            ),
        },
        "repository" => match pattern.split_once('/') {
            Some((owner, name)) if is_name(owner) && !name.is_empty() && !owner.contains(':') => {
                Ok(())
            }
            _ => invalid(
                "does not name one owner",
                "write `owner/name`, or `owner/*` for all of the owner's repositories",
            ),
        },
        "ref" if !pattern.starts_with("refs/") => invalid(
            "is not a full Git ref",
            "write a branch as `refs/heads/main`, and tags as `refs/tags/v*`",
        ),
        _ => Ok(()),
    }
}

impl WrittenRule {
    fn conditions(&self, kind: IssuerKind, groups_claim: &str) -> Result<Vec<Condition>> {
        let job = kind.job_claims();
        let for_people = |claim| job.is_none().then_some(claim);
        // The claim is `None` if the key does not apply to this kind of issuer.
        let mut keys = vec![
            ("group", self.group.as_ref(), for_people(groups_claim), Comparison::Exact),
            ("email", self.email.as_ref(), for_people("email"), Comparison::VerifiedEmail),
            ("subject", self.subject.as_ref(), for_people("sub"), Comparison::Exact),
            ("amr", self.amr.as_ref(), for_people("amr"), Comparison::SecondFactor),
            ("acr", self.acr.as_ref(), for_people("acr"), Comparison::SecondFactor),
            (
                "repository",
                self.repository.as_ref(),
                job.as_ref().map(|names| names.repository),
                Comparison::WildcardsIgnoringCase,
            ),
            (
                "ref",
                self.git_ref.as_ref(),
                job.as_ref().map(|it| it.git_ref),
                Comparison::Wildcards,
            ),
        ];
        for (claim, patterns) in &self.claims {
            keys.push(("claims", Some(patterns), Some(claim), Comparison::Wildcards));
        }
        let identifying_keys =
            if job.is_some() { "`repository`" } else { "`group`, `email` or `subject`" };
        let mut conditions = Vec::new();
        for (key, patterns, claim, comparison) in keys {
            let Some(patterns) = patterns.map(Strings::as_slice) else { continue };
            let Some(claim) = claim else {
                return Err(Error::input(format!("`{key}` does not apply to this kind of issuer"))
                    .hint(format!(
                        "use {identifying_keys}, or move the rule below its own `[[issuer]]`"
                    )));
            };
            if patterns.is_empty() {
                return Err(Error::input(format!("`{key}` is an empty list"))
                    .hint("write a value, or remove the key"));
            }
            for pattern in patterns {
                check_pattern(key, pattern)?;
            }
            conditions.push(Condition {
                claim: claim.to_owned(),
                comparison,
                patterns: patterns.to_vec(),
            });
        }
        if [&self.group, &self.email, &self.subject, &self.repository].iter().all(|it| it.is_none())
        {
            return Err(Error::input("the rule could match every identity of its issuer")
                .hint(format!("add {identifying_keys} to the rule")));
        }
        Ok(conditions)
    }

    fn rights(&self) -> Result<Rights> {
        let [read, publish] = [&self.read, &self.publish]
            .map(|names| names.as_ref().map_or(&[][..], Strings::as_slice));
        if read.is_empty() && publish.is_empty() {
            return Err(
                Error::input("the rule grants nothing").hint("add `read` or `publish` to the rule")
            );
        }
        if publish.iter().chain(read).any(|name| name.contains('*') && name != "*")
            || publish.iter().any(|name| name == "*")
        {
            return Err(Error::input(
                "`read` and `publish` allow no wildcard, except for `read = \"*\"`",
            )
            .hint("list publishers such as `acme`, or projects such as `acme/units`"));
        }
        let (everything, named): (Vec<_>, Vec<_>) =
            read.iter().cloned().partition(|name| name == "*");
        let named = Scope::parse(&named)?;
        Ok(Rights::new(Scope::parse(publish)?, everything.is_empty().then_some(named)))
    }
}

impl Rule {
    pub(super) fn new(
        written: &WrittenRule,
        issuer: &str,
        kind: IssuerKind,
        groups_claim: &str,
    ) -> Result<Self> {
        let conditions = written.conditions(kind, groups_claim)?;
        let id = Digest::of(serde_json::json!([issuer, conditions]).to_string());
        Ok(Self { id, conditions, rights: written.rights()?, has_read_key: written.read.is_some() })
    }

    pub(super) fn check(&self, claims: &Claims) -> Match {
        let mut outcome = Match::Yes;
        for condition in self.conditions.iter().filter(|it| !it.is_met_by(claims)) {
            if condition.comparison != Comparison::SecondFactor {
                return Match::No;
            }
            outcome = Match::NeedsSecondFactor;
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::IssuerKind::{GitHub, GitLab, People};
    use super::*;

    fn rule(kind: IssuerKind, keys: &str) -> Result<Rule> {
        let written = toml::from_str(&format!("read = '*'\n{}", keys.replace("; ", "\n"))).unwrap();
        Rule::new(&written, "https://issuer.example", kind, "groups")
    }

    #[test]
    fn wildcards_match_the_whole_text() {
        for (pattern, text, expected) in [
            ("a", "a", true),
            ("a", "ab", false),
            ("a*", "a", true),
            ("a*a", "a", false),
            ("*b", "ab", true),
            ("*b", "abc", false),
            ("a*b*c", "a/b/b/c", true),
            ("a*b*b", "ab", false),
            ("a?[b]", "a?[b]", true),
        ] {
            assert_eq!(matches_wildcards(pattern, text), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn a_rule_that_is_too_broad_is_rejected() {
        for (kind, keys) in [
            (People, ""),
            (People, "amr = 'mfa'"),
            (People, "claims = { hd = 'acme.example' }"),
            (People, "group = '*'"),
            (People, "group = ''"),
            (People, "group = []"),
            (People, "subject = 'a*'"),
            (People, "email = '*'"),
            (People, "email = '*@*'"),
            (People, "email = '*@*.example'"),
            (People, "email = '*acme.example'"),
            (People, "email = '*@acme.example*'"),
            (People, "email = ['a@acme.example', '*@GMail.com']"),
            (People, "repository = 'acme/units'"),
            (GitHub, "ref = 'refs/heads/main'"),
            (GitHub, "repository = '*'"),
            (GitHub, "repository = '*/units'"),
            (GitHub, "repository = 'acme*/units'"),
            (GitHub, "repository = 'acme*'"),
            (GitHub, "repository = 'https://github.com/acme/units'"),
            (GitLab, "subject = 'project_path:acme/units'"),
            (GitLab, "repository = 'acme/units'; ref = 'main'"),
        ] {
            let error = rule(kind, keys).unwrap_err();
            assert!(!error.hints().is_empty(), "{keys}");
        }
    }

    #[test]
    fn every_condition_of_a_rule_must_be_met() {
        let email = |address| json!({"email": address, "email_verified": true});
        let tags = "repository = 'acme/*'; ref = 'refs/tags/v*'";
        for (kind, keys, claims, expected) in [
            (People, "group = ['a', 'b']", json!({"groups": ["c", "b"]}), Match::Yes),
            (People, "group = 'a'", json!({"groups": "a"}), Match::Yes),
            (People, "group = 'a'", json!({"groups": ["A", "ab", {"a": 1}]}), Match::No),
            (People, "email = '*@acme.example'", email("A@ACME.example"), Match::Yes),
            (People, "email = '*@acme.example'", email("a@not-acme.example"), Match::No),
            (People, "email = '*@acme.example'", email("a@acme.example.org"), Match::No),
            (People, "email = '*@k.example'", email("a@\u{212a}.example"), Match::No),
            (People, "email = '*@acme.example'", json!({"email": "a@acme.example"}), Match::No),
            (People, "email = 'a@gmail.com'", email("a@gmail.com"), Match::Yes),
            (
                People,
                "subject = 'a'; amr = 'otp'",
                json!({"sub": "a", "amr": ["pwd", "otp"]}),
                Match::Yes,
            ),
            (People, "subject = 'a'; amr = 'otp'", json!({"sub": "a"}), Match::NeedsSecondFactor),
            (
                People,
                "subject = 'a'; acr = '2'",
                json!({"sub": "a", "acr": "1"}),
                Match::NeedsSecondFactor,
            ),
            (People, "subject = 'a'; amr = 'otp'", json!({"sub": "b"}), Match::No),
            (GitHub, tags, json!({"repository": "Acme/units", "ref": "refs/tags/v1"}), Match::Yes),
            (GitHub, tags, json!({"repository": "acme-x/units", "ref": "refs/tags/v1"}), Match::No),
            (GitHub, tags, json!({"repository": "acme/units", "ref": "refs/heads/v1"}), Match::No),
            (
                GitLab,
                tags,
                json!({"project_path": "acme/a/b", "ref_path": "refs/tags/v1"}),
                Match::Yes,
            ),
            (GitLab, tags, json!({"project_path": "acme/a", "ref": "refs/tags/v1"}), Match::No),
            (
                GitHub,
                "repository = 'a/b'; claims.id = '7'",
                json!({"repository": "a/b", "id": 7}),
                Match::Yes,
            ),
            (
                GitHub,
                "repository = 'a/b'; claims.id = '*'",
                json!({"repository": "a/b"}),
                Match::No,
            ),
        ] {
            let found =
                rule(kind, keys).unwrap().check(&serde_json::from_value(claims.clone()).unwrap());
            assert_eq!(found, expected, "{keys} with {claims}");
        }
    }
}
