//! Tests the plans for an environment on disk. Nothing is fetched.

use std::path::Path;

use super::*;
use crate::env::receipt::{RECEIPTS_FILE, Receipts};
use crate::kpar::{Contents, Directory};
use crate::model::{ArchivePin, Location};
use crate::{Digest, ErrorKind, Silent};

const MODEL: &str = ".sysand/lib/acme-units_1.0.0/Units.sysml";

/// Returns a locked `acme/units`, whose archive has the digest of `bytes`.
fn units(version: &str, bytes: &str) -> LockedProject {
    let source = Source::Archive {
        location: Location::Path("units.kpar".into()),
        pin: ArchivePin::new(1, Digest::of(bytes)),
        project_digest: None,
        in_tree_index: false,
    };
    LockedProject { sources: vec![source], ..LockedProject::example("acme/units", version) }
}

/// Creates a project directory with `units("1.0.0", "a")` installed.
fn installed() -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    let directory = root.path().join(MODEL).with_file_name("");
    std::fs::create_dir_all(&directory).unwrap();
    let meta = r#"{"index": {"Units": "Units.sysml"}, "created": "2020-01-01T00:00:00Z"}"#;
    let info = r#"{"name": "units", "version": "1.0.0", "usage": []}"#;
    for (name, text) in
        [(".project.json", info), (".meta.json", meta), ("Units.sysml", "package Units;")]
    {
        std::fs::write(directory.join(name), text).unwrap();
    }
    let env_file = r#"version = "0.1"
        [[project]]
        version = "1.0.0"
        path = "lib/acme-units_1.0.0"
        identifiers = ["pkg:sysand/acme/units"]"#;
    std::fs::write(root.path().join(".sysand/env.toml"), env_file).unwrap();
    let lib_dir = LibDirectory::from_path("lib/acme-units_1.0.0").unwrap();
    let contents = Contents::verify(&mut Directory::new(&directory)).unwrap();
    let receipt =
        Receipt::new(lib_dir, origin(&units("1.0.0", "a").sources[0]), &contents, &directory);
    let receipts = Receipts::new(vec![receipt.unwrap()]).to_json();
    std::fs::write(root.path().join(".sysand").join(RECEIPTS_FILE), receipts).unwrap();
    root
}

fn goal<'a>(projects: &[&'a LockedProject]) -> InstallGoal<'a> {
    InstallGoal {
        projects: projects.to_vec(),
        check: &|_| Ok(()),
        members: Vec::new(),
        keeps: &|_| false,
        reinstall: false,
    }
}

/// Describes each step of the plan for `goal`.
fn steps(root: &Path, goal: &InstallGoal<'_>) -> Result<Vec<String>> {
    let plan = plan_install(&Environment::read(root)?, goal, &Silent)?;
    let mut steps = Vec::new();
    for job in plan.jobs {
        steps.push(match job.action {
            InstallAction::Install => format!("install {}", job.lib_dir.as_str()),
            InstallAction::InstallIfSame => format!("compare {}", job.lib_dir.as_str()),
            InstallAction::Restore(files) => format!("restore {}", files[0]),
        });
    }
    steps.extend(plan.removals.iter().map(|lib_dir| format!("remove {}", lib_dir.as_str())));
    Ok(steps)
}

#[test]
fn a_plan_changes_only_projects_that_differ() {
    let root = installed();
    let plan_for = |project: LockedProject| steps(root.path(), &goal(&[&project])).unwrap();
    assert_eq!(plan_for(units("1.0.0", "a")), [""; 0]);
    assert_eq!(plan_for(units("1.0.0", "b")), ["install acme-units_1.0.0"]);
    assert_eq!(
        plan_for(units("2.0.0", "c")),
        ["install acme-units_2.0.0", "remove acme-units_1.0.0"]
    );
}

#[test]
fn an_unwanted_project_is_removed_unless_it_is_kept() {
    let root = installed();
    assert_eq!(steps(root.path(), &goal(&[])).unwrap(), ["remove acme-units_1.0.0"]);
    let keeping = InstallGoal { keeps: &|_| true, ..goal(&[]) };
    assert_eq!(steps(root.path(), &keeping).unwrap(), [""; 0]);
}

#[test]
fn only_the_missing_file_is_restored() {
    let root = installed();
    std::fs::remove_file(root.path().join(MODEL)).unwrap();
    let project = units("1.0.0", "a");
    assert_eq!(steps(root.path(), &goal(&[&project])).unwrap(), ["restore Units.sysml"]);
}

#[test]
fn an_edited_file_blocks_every_plan_except_a_reinstall() {
    let root = installed();
    std::fs::write(root.path().join(MODEL), "package Edited;").unwrap();
    let project = units("1.0.0", "a");
    let newer = units("2.0.0", "c");
    for goal in [goal(&[&project]), goal(&[&newer]), goal(&[])] {
        let error = steps(root.path(), &goal).unwrap_err();
        assert_eq!(*error.kind(), ErrorKind::Integrity);
        assert_eq!(error.details(), [format!("`{MODEL}` was edited")]);
    }
    let reinstall = InstallGoal { reinstall: true, ..goal(&[&project]) };
    assert_eq!(steps(root.path(), &reinstall).unwrap(), ["install acme-units_1.0.0"]);
}
