//! Finds the top-level names of a project that a dependency or a standard library also exports.
//!
//! No lockfile may contain two projects that export the same name. A release with such a name can
//! therefore never be used together with the other project.

use std::fmt;

use super::iri::Iri;
use super::standard;

/// A top-level name that another project also exports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct NameClash {
    pub(crate) name: String,
    other: Iri,
    /// Whether the project depends on the other project, so that nobody can lock the project.
    pub(crate) is_dependency: bool,
}

/// Returns the clashes of the project that is called `project_name` and has `exports`.
///
/// `dependency_exporting` returns the dependency that exports a name, if there is one.
pub(crate) fn name_clashes(
    project_name: &str,
    exports: &[String],
    dependency_exporting: impl Fn(&str) -> Option<Iri>,
) -> Vec<NameClash> {
    // A version of a standard library replaces that library, so it may have the library's names.
    let replaced = standard::implemented_by(project_name, exports);
    let mut clashes = Vec::new();
    for name in exports {
        let dependency = dependency_exporting(name);
        let is_dependency = dependency.is_some();
        if let Some(other) = dependency.or_else(|| standard::exporter(name))
            && replaced.as_ref() != Some(&other)
        {
            clashes.push(NameClash { name: name.clone(), other, is_dependency });
        }
    }
    clashes
}

impl NameClash {
    pub(crate) fn fix(&self) -> String {
        format!("rename `{}`, or move it into one of your other packages", self.name)
    }
}

impl fmt::Display for NameClash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` is also a top-level name of ", self.name)?;
        match standard::find(&self.other) {
            Some(library) => write!(f, "the {}", library.name)?,
            None => f.write_str(self.other.short())?,
        }
        f.write_str(if self.is_dependency {
            ", which this project depends on, so nobody can lock this project"
        } else {
            ", so nobody can use this project together with that library"
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_clashes_with_a_dependency_or_with_any_other_standard_library() {
        let units = Iri::from_argument("acme/units").unwrap();
        for (project, export, expected) in [
            ("car", "Car", None),
            ("car", "views", None),
            ("car", "Units", Some(true)),
            ("car", "Views", Some(false)),
            ("SysML Systems Library", "Views", None),
            ("SysML Systems Library", "ISQ", Some(false)),
        ] {
            let exporter = |name: &str| (name == "Units").then(|| units.clone());
            let clashes = name_clashes(project, &[export.to_owned()], exporter);
            assert_eq!(clashes.first().map(|it| it.is_dependency), expected, "{project} {export}");
        }
    }
}
