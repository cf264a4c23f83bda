//! Defines the addresses of the web pages, which are the same on a server and in a static site.
//!
//! No page has the name of an index file, so `index site` can write the pages into the index.

use kerpin_core::internal::index::{HASHED_DIRECTORY, ProjectDirectory};
use kerpin_core::internal::model::listed_version;
use kerpin_core::{Digest, Iri};
use semver::Version;

/// The file that a web server sends for a directory.
pub(crate) const DIRECTORY_PAGE: &str = "index.html";
const PUBLISHERS_PAGE: &str = "publishers.html";
/// How much of a file's path is kept in the name of the file's page.
const MAX_SLUG_LENGTH: usize = 40;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    Front,
    Publishers,
    Publisher(String),
    Project(ProjectDirectory, ProjectPage),
    Release(ProjectDirectory, Version, ReleasePage),
}

/// A page in a project's directory. Page numbers start at 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ProjectPage {
    Overview,
    Dependents(usize),
}

/// A page in a release's directory. Page numbers start at 1.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum ReleasePage {
    Overview,
    Model(usize),
    /// The list of names, which only a model with several pages has.
    Names,
    Files,
    /// The page of one file in the archive, with the identifier from [`ReleasePage::of_file`].
    File(String),
    Changes,
}

/// Returns the ASCII letters and digits of `text`, with a hyphen in place of everything else.
pub(crate) fn slug(text: &str) -> String {
    let words = text.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty());
    words.collect::<Vec<_>>().join("-")
}

fn numbered(stem: &str, number: usize) -> String {
    if number == 1 { format!("{stem}.html") } else { format!("{stem}-{number}.html") }
}

/// Returns the page number in a `name` from [`numbered`].
fn number_in(name: &str, stem: &str) -> Option<usize> {
    let suffix = name.strip_prefix(stem)?.strip_suffix(".html")?;
    let number = suffix.strip_prefix('-').map_or(Some(1), |digits| digits.parse().ok())?;
    (number > 0 && numbered(stem, number) == name).then_some(number)
}

impl ProjectPage {
    fn parse(name: &str) -> Option<Self> {
        match name {
            "" | DIRECTORY_PAGE => Some(Self::Overview),
            _ => number_in(name, "dependents").map(Self::Dependents),
        }
    }

    pub(crate) fn file_name(self) -> String {
        match self {
            Self::Overview => DIRECTORY_PAGE.to_owned(),
            Self::Dependents(number) => numbered("dependents", number),
        }
    }
}

impl ReleasePage {
    /// Returns the page of the file `path`.
    ///
    /// A publisher chooses the path, so the page's name keeps only letters and digits. A name such
    /// as `a.php.html` would make some web servers run the page.
    pub(crate) fn of_file(path: &str) -> Self {
        let slug = slug(path).to_ascii_lowercase();
        let end = slug[slug.len().saturating_sub(MAX_SLUG_LENGTH)..].trim_start_matches('-');
        Self::File(format!("{end}-{:.12}", Digest::of(path).hex()))
    }

    fn parse(name: &str) -> Option<Self> {
        let is_allowed = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || it == '-';
        match name {
            "" | DIRECTORY_PAGE => Some(Self::Overview),
            "names.html" => Some(Self::Names),
            "files.html" => Some(Self::Files),
            "changes.html" => Some(Self::Changes),
            _ => match name.strip_prefix("file-").and_then(|rest| rest.strip_suffix(".html")) {
                Some(id) => id.chars().all(is_allowed).then(|| Self::File(id.to_owned())),
                None => number_in(name, "model").map(Self::Model),
            },
        }
    }

    pub(crate) fn file_name(&self) -> String {
        match self {
            Self::Overview => DIRECTORY_PAGE.to_owned(),
            Self::Model(number) => numbered("model", *number),
            Self::Names => "names.html".to_owned(),
            Self::Files => "files.html".to_owned(),
            Self::File(id) => format!("file-{id}.html"),
            Self::Changes => "changes.html".to_owned(),
        }
    }
}

/// Whether `index site` may have written a file with this name into a project's directory.
pub(crate) fn is_project_page(name: &str) -> bool {
    ProjectPage::parse(name).is_some()
}

/// Whether `index site` may have written a file with this name into a release's directory.
pub(crate) fn is_release_page(name: &str) -> bool {
    ReleasePage::parse(name).is_some()
}

/// Returns the top-level directory of the project `iri`.
pub(crate) fn publisher_of(iri: &Iri) -> &str {
    iri.names().map_or(HASHED_DIRECTORY, |(publisher, _)| publisher)
}

impl Address {
    pub(crate) fn project(iri: &Iri) -> Self {
        Self::Project(ProjectDirectory::of(iri), ProjectPage::Overview)
    }

    pub(crate) fn release(iri: &Iri, version: &Version) -> Self {
        Self::Release(ProjectDirectory::of(iri), version.clone(), ReleasePage::Overview)
    }

    /// Parses a path that is relative to the root.
    pub(crate) fn parse(path: &str) -> Option<Self> {
        Some(match path.split('/').collect::<Vec<_>>()[..] {
            ["" | DIRECTORY_PAGE] => Self::Front,
            [PUBLISHERS_PAGE] => Self::Publishers,
            [publisher, "" | DIRECTORY_PAGE] if ProjectDirectory::is_parent(publisher) => {
                Self::Publisher(publisher.to_owned())
            }
            [first, second, name] => {
                Self::Project(ProjectDirectory::parse(first, second)?, ProjectPage::parse(name)?)
            }
            [first, second, version, name] => Self::Release(
                ProjectDirectory::parse(first, second)?,
                listed_version(version).ok()?,
                ReleasePage::parse(name)?,
            ),
            _ => return None,
        })
    }

    /// Returns the address that a request's `path` stands for, ignoring letter case and missing or
    /// repeated slashes.
    pub(crate) fn intended(path: &str) -> Option<Self> {
        let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let tidy = segments.join("/").to_ascii_lowercase();
        let exact = Self::parse(path.strip_prefix('/')?);
        exact.or_else(|| Self::parse(&tidy)).or_else(|| Self::parse(&format!("{tidy}/")))
    }

    /// Returns the path of the page's file in a static site.
    pub(crate) fn file(&self) -> String {
        match self {
            Self::Front => DIRECTORY_PAGE.to_owned(),
            Self::Publishers => PUBLISHERS_PAGE.to_owned(),
            Self::Publisher(publisher) => format!("{publisher}/{DIRECTORY_PAGE}"),
            Self::Project(directory, page) => format!("{directory}/{}", page.file_name()),
            Self::Release(directory, version, page) => {
                directory.release_file(version, &page.file_name())
            }
        }
    }

    /// Returns the page's path on a server, relative to the root.
    pub(crate) fn path(&self) -> String {
        let file = self.file();
        file.strip_suffix(DIRECTORY_PAGE).unwrap_or(&file).to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_page_has_one_path() {
        let units = "acme/units/1.0.0-RC.1";
        for path in ["", "publishers.html", "acme/", "acme/units/", "acme/units/dependents-2.html"]
        {
            assert_eq!(Address::parse(path).unwrap().path(), path);
        }
        for name in ["", "model.html", "model-10.html", "files.html", "changes.html"] {
            assert_eq!(
                Address::parse(&format!("{units}/{name}")).unwrap().path(),
                format!("{units}/{name}")
            );
        }
        for name in
            ["model-0.html", "model-1.html", "model-02.html", "models.html", "file-a.b.html"]
        {
            assert_eq!(Address::parse(&format!("{units}/{name}")), None, "{name}");
        }
    }

    #[test]
    fn the_page_of_a_file_has_a_short_and_safe_name() {
        let long = "directory/".repeat(50) + "a.sysml";
        let paths = ["a.php", "A.php", ".htaccess", "模型.sysml", "型.sysml", "型", &long];
        let names = paths.map(|path| ReleasePage::of_file(path).file_name());
        for name in &names {
            assert!(is_release_page(name) && name.len() < 70 && name.matches('.').count() == 1);
            assert_eq!(names.iter().filter(|other| *other == name).count(), 1);
        }
    }
}
