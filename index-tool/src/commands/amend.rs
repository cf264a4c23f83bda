//! `deprecate` and `tag`, with and without `index`.

use clap::Args;
use kerpin_core::internal::api::{self, Amended, Amendment};
use kerpin_core::{Constraint, Day, Deprecation, Iri, Result};
use kerpin_terminal::Terminal;
use semver::Version;

use super::target::{Target, Way};
use crate::tree_index::Writer;

/// How many versions one message names.
const NAMED: usize = 10;

#[derive(Debug, Args)]
pub struct DeprecateArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// Which of its versions, such as `<2`, `=1.2.0` or `*`
    #[arg(long, value_name = "CONSTRAINT")]
    versions: Constraint,
    /// The first day on which they should not be used [default: today]
    #[arg(long)]
    date: Option<Day>,
    /// Why, and what to use instead
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Take it back
    #[arg(long, conflicts_with_all = ["date", "reason"])]
    undo: bool,
}

#[derive(Debug, Args)]
pub struct TagArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The tag, such as `beta` or `approved`
    name: String,
    /// The version that it is to name
    #[arg(long, required_unless_present = "delete", conflicts_with = "delete")]
    version: Option<Version>,
    /// Delete the tag
    #[arg(long)]
    delete: bool,
}

impl DeprecateArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let iri = Iri::from_argument(&self.iri)?;
        let deprecation = (!self.undo)
            .then(|| Deprecation::new(self.date.unwrap_or_else(Day::today), self.reason));
        let standing =
            deprecation.as_ref().map_or_else(|| "not deprecated".to_owned(), ToString::to_string);
        let amended = amend(
            target,
            &iri,
            Amendment::Deprecate { versions: self.versions, deprecation },
            terminal,
        )
        .await?;
        let verb = if amended.changed { "Marked" } else { "Kept" };
        terminal
            .status(verb, format!("{} {} as {standing}", iri.short(), named(&amended.versions)));
        Ok(())
    }
}

impl TagArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let (iri, tag) = (Iri::from_argument(&self.iri)?, self.name.clone());
        let amended = amend(
            target,
            &iri,
            Amendment::Tag { name: self.name, version: self.version },
            terminal,
        )
        .await?;
        let (name, version) = (iri.short(), named(&amended.versions));
        match (self.delete, amended.changed) {
            (false, true) => terminal.status("Tagged", format!("{name} {version} as `{tag}`")),
            (false, false) => {
                terminal.status("Kept", format!("the tag `{tag}` at {name} {version}"))
            }
            (true, true) => {
                terminal.status("Deleted", format!("the tag `{tag}`, which named {name} {version}"))
            }
            (true, false) => {
                terminal.status("Kept", format!("{name} as it is: it has no tag `{tag}`"))
            }
        }
        Ok(())
    }
}

fn named(versions: &[Version]) -> String {
    let names: Vec<_> = versions.iter().take(NAMED).map(ToString::to_string).collect();
    match versions.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}

async fn amend(
    Target(way): Target<'_>,
    iri: &Iri,
    amendment: Amendment,
    terminal: &Terminal,
) -> Result<Amended> {
    amendment.check()?;
    match way {
        Way::Direct(index) => Ok(Writer::new(&index, terminal)?.amend(iri, &amendment)??),
        Way::Api(session, address) => api::amend(session, address, iri, &amendment).await,
    }
}
