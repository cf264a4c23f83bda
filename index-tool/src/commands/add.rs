//! `index add`.

use std::path::{Path, PathBuf};

use clap::Args;
use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::fs::{files_under, is_litter};
use kerpin_core::internal::kpar::{Problem, Severity};
use kerpin_core::internal::tasks::{all, blocking};
use kerpin_core::{Error, Iri, Progress, Result};
use kerpin_terminal::{Terminal, count};

use crate::store::{AddOutcome, Addition, ArchiveBytes, NewRelease, Store};

#[derive(Debug, Args)]
pub(super) struct IndexAdd {
    /// The project's IRI [default: `pkg:sysand/<publisher>/<name>`]
    iri: Option<String>,
    /// Archives, or folders to search for `.kpar` files
    #[arg(long, required = true, num_args = 1.., value_name = "PATH")]
    kpar_path: Vec<PathBuf>,
    /// Only validate
    #[arg(long)]
    dry_run: bool,
}

impl IndexAdd {
    pub(super) async fn run(mut self, root: &Path, terminal: &Terminal) -> Result<()> {
        // In sysand's `--kpar-path FILE IRI`, the IRI arrives here as one more path.
        if let (None, [_, .., last]) = (&self.iri, &self.kpar_path[..])
            && let Some(text) = last.to_str().filter(|text| {
                !last.exists()
                    && !last.is_absolute()
                    && (text.contains(':') || !text.ends_with(".kpar"))
            })
        {
            self.iri = Some(text.to_owned());
            self.kpar_path.pop();
        }
        add_to_folder(root, self.iri.as_deref(), &self.kpar_path, self.dry_run, terminal).await
    }
}

/// Adds the archives at `paths` to the index in `root`: all of them, or with any problem none.
pub async fn add_to_folder(
    root: &Path,
    iri: Option<&str>,
    paths: &[PathBuf],
    dry_run: bool,
    terminal: &Terminal,
) -> Result<()> {
    let store = Store::open(root)?;
    let mut problems = Vec::new();
    let iri = iri.map(|text| {
        Iri::from_argument(text).or_else(|error| {
            problems.push(format!(
                "the IRI: {}",
                Problem { severity: Severity::Broken, error, is_path_usage: false }
            ));
            // Stands in, so that the archives' own problems are found in the same run.
            Iri::parse("urn:kerpin:malformed")
        })
    });
    let (iri, archives) = (iri.transpose()?, archives_in(paths)?);
    let validate = |path: PathBuf| {
        let iri = iri.clone();
        blocking(move || {
            let missing = || {
                Error::input(format!("`{}` does not exist", path.display()))
                    .hint("check `--kpar-path`")
            };
            NewRelease::validate(
                &VerifiedArchive::at(&path)?.ok_or_else(missing)?,
                iri.as_ref(),
                Some(ArchiveBytes::Path(path.clone())),
            )
        })
    };
    let mut releases = Vec::new();
    for (path, validated) in
        archives.iter().zip(all(archives.iter().cloned().map(validate), 8).await?)
    {
        for problem in
            validated.as_ref().map_or_else(|problems| problems, |release| &release.warnings)
        {
            let line = format!("{}: {problem}", path.display());
            if problem.severity == Severity::Warning {
                terminal.warning(&line)
            } else {
                problems.push(line)
            }
        }
        releases.extend(validated.ok());
    }

    let writer = (!dry_run && problems.is_empty()).then(|| store.writer(terminal)).transpose()?;
    let plan = store.plan(releases)?;
    problems.extend(plan.refusals.iter().map(|(release, why)| format!("{release}: {why}")));
    if !problems.is_empty() {
        let error = Error::input(format!(
            "nothing was added, because of {}",
            count(problems.len(), "problem")
        ));
        return Err(problems.into_iter().fold(error, Error::detail));
    }
    store.unsatisfied(&plan).iter().for_each(|sentence| terminal.warning(sentence));
    writer.map(|writer| writer.commit(&plan)).transpose()?;
    for Addition { release, outcome } in &plan.additions {
        match outcome {
            AddOutcome::Unchanged => {
                terminal.status("Kept", format!("{}, which the index already has", release.label()))
            }
            _ => terminal.status(if dry_run { "Would add" } else { "Added" }, release.label()),
        }
    }
    Ok(())
}

fn archives_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for path in paths {
        if !path.is_dir() {
            archives.push(path.clone());
            continue;
        }
        let before = archives.len();
        let names = files_under(path)?.into_iter().map(|(name, _)| name);
        archives.extend(
            names
                .filter(|name| name.to_ascii_lowercase().ends_with(".kpar") && !is_litter(name))
                .map(|name| path.join(name)),
        );
        if archives.len() == before {
            return Err(Error::input(format!("`{}` holds no `.kpar` file", path.display()))
                .hint("check `--kpar-path`, or make an archive with `kerpin build`"));
        }
    }
    Ok(archives)
}
