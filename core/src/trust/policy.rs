//! Decides which `[[signer]]` blocks apply to a release. This is the trust policy.

use std::collections::BTreeSet;

use crate::Progress;
use crate::lockfile::LockedProject;
use crate::model::{Iri, Location, Source, closest, publisher_part};
use crate::workspace::{Config, Signer};

/// Returns the signers that must each have signed `project` before its files are used.
pub(crate) fn required_signers<'a>(config: &'a Config, project: &LockedProject) -> Vec<&'a Signer> {
    if config.signers.is_empty() || has_user_specified_source(config, project) {
        return Vec::new();
    }
    covering_signers(config, &project.identifiers, project.publisher.as_deref())
}

/// Returns the signers for a project's publisher. The publisher in the IRI and the publisher in the
/// manifest both count.
pub(super) fn covering_signers<'a>(
    config: &'a Config,
    identifiers: &[Iri],
    publisher: Option<&str>,
) -> Vec<&'a Signer> {
    let covers = |signer: &&Signer| {
        let Some(wanted) = &signer.publisher else { return true };
        identifiers.iter().filter_map(Iri::names).any(|(iri_publisher, _)| iri_publisher == wanted)
            || publisher.and_then(publisher_part).as_ref() == Some(wanted)
    };
    config.signers.iter().filter(covers).collect()
}

/// Whether the user specified the project's source, as a member, an override or a local path.
///
/// This is never true for a release in an index, even if that index is a local directory.
fn has_user_specified_source(config: &Config, project: &LockedProject) -> bool {
    let is_user_specified = |source: &Source| {
        let is_local = matches!(source.location(), Some(Location::Path(_)));
        matches!(source, Source::Editable(_))
            || (is_local && !project.is_from_index(source))
            || config
                .overrides
                .iter()
                .any(|source_override| source_override.supplies(&project.identifiers, source))
    };
    project.sources.iter().all(is_user_specified) || project.is_editable()
}

/// Warns about a `[[signer]]` whose publisher looks misspelt, because it would silently have no
/// effect.
pub(super) fn warn_about_unknown_publishers(
    config: &Config,
    projects: &[&LockedProject],
    progress: &dyn Progress,
) {
    let identifiers = projects.iter().flat_map(|project| &project.identifiers);
    let publishers: BTreeSet<_> = identifiers.filter_map(|iri| Some(iri.names()?.0)).collect();
    for Signer { publisher, origin, .. } in &config.signers {
        if let Some(named) = publisher.as_deref().filter(|named| !publishers.contains(named))
            && let Some(similar) = closest(named, publishers.iter().copied())
        {
            progress.warning(&format!(
                "the `[[signer]]` for `{named}` in `{origin}` matches no project; did you mean \
                 `{similar}`?"
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Digest;
    use crate::fetch::SourceSpec;
    use crate::workspace::Override;

    fn directory(location: Location) -> Source {
        Source::Folder { location, project_digest: Digest::of(""), files_digest: None }
    }

    fn project(iri: &str, publisher: Option<&str>, sources: Vec<Source>) -> LockedProject {
        LockedProject {
            publisher: publisher.map(str::to_owned),
            sources,
            ..LockedProject::example(iri, "1.0.0")
        }
    }

    #[test]
    fn a_signature_is_needed_unless_the_user_named_the_source() {
        let web = |url: &str| directory(Location::web(url).unwrap());
        let local = |path: &str| directory(Location::Path(path.into()));
        let in_legacy_index = format!("/index/{}/1.0.0.kpar", "0".repeat(64));
        let signer =
            Signer { publisher: Some("acme".to_owned()), keys: Vec::new(), origin: String::new() };
        let source_override = Override {
            patch: None,
            identifiers: vec![Iri::from_argument("acme/fork").unwrap()],
            sources: vec![SourceSpec::of(&web("https://fork.example/"))],
            absolute_sources: Vec::new(),
            origin: String::new(),
        };
        let config =
            Config { signers: vec![signer], overrides: vec![source_override], ..Config::default() };
        for (iri, publisher, sources, is_needed) in [
            ("acme/lib", None, vec![web("https://h.example/")], true),
            ("urn:x:lib", Some("Acme"), vec![web("https://h.example/")], true),
            ("other/lib", Some("other"), vec![web("https://h.example/")], false),
            ("acme/lib", None, vec![local(&in_legacy_index)], true),
            ("acme/lib", None, vec![local("/lib")], false),
            ("acme/lib", None, vec![local("/lib"), web("https://h.example/")], true),
            ("acme/lib", None, vec![Source::Editable("/lib".into())], false),
            ("acme/lib", None, Vec::new(), false),
            ("acme/fork", None, vec![web("https://fork.example/")], false),
            ("acme/fork", None, vec![web("https://h.example/")], true),
            ("acme/lib", None, vec![web("https://fork.example/")], true),
        ] {
            let project = project(iri, publisher, sources);
            assert_eq!(!required_signers(&config, &project).is_empty(), is_needed, "{project:?}");
        }
    }
}
