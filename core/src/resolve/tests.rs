//! Tests the rules of `resolve` that do no I/O.

use std::sync::Arc;

use semver::Version;

use super::local_edits::with_local_edits;
use super::preferences::policy;
use super::request::{ResolveRequest, Upgrade};
use super::upgrade::newest;
use super::validity::why_invalid;
use crate::index::Refresh;
use crate::lockfile::{LockedProject, Lockfile, LockfileState, ManifestConstraints};
use crate::model::{
    ArchivePin, Iri, Location, Manifest, ProjectInfo, Release, Requirement, Source, Status,
};
use crate::sources::{IndexMobility, LocalProjects};
use crate::workspace::Member;
use crate::{Digest, Resolution, Settings, Silent};

fn iri(name: &str) -> Iri {
    Iri::from_argument(&format!("acme/{name}")).unwrap()
}

/// Parses `units ^1`.
fn requirement(text: &str) -> Requirement {
    let (name, constraint) = text.split_once(' ').unwrap();
    Requirement::new(iri(name), Some(constraint.parse().unwrap()))
}

/// Returns the user's own project.
fn app(version: &str, dependencies: &[&str]) -> Member {
    let info = ProjectInfo {
        name: "app".to_owned(),
        version: version.to_owned(),
        usage: dependencies.iter().map(|text| requirement(text).to_usage()).collect(),
        ..ProjectInfo::default()
    };
    let manifest = Manifest::new(info, Default::default());
    Member { directory: "/app".into(), iris: Vec::new(), manifest }
}

fn locals(member: Member) -> Arc<LocalProjects> {
    LocalProjects::gather(&Silent, &[member], &[]).unwrap()
}

/// Returns the lockfile entry of a release from a tree index.
fn release(name: &str, version: &str, dependencies: &[&str]) -> LockedProject {
    let url = format!("https://index.example/acme/{name}/{version}/project.kpar");
    let mut entry = LockedProject::example(&format!("acme/{name}"), version);
    entry.sources = vec![Source::Archive {
        location: Location::web(&url).unwrap(),
        pin: ArchivePin::new(1, Digest::of(&url)),
        project_digest: None,
        in_tree_index: true,
    }];
    let requirements: Vec<_> = dependencies.iter().map(|text| requirement(text)).collect();
    entry.usages = requirements.iter().map(|it| it.iri.clone()).collect();
    entry.record_constraints(&requirements.iter().map(Requirement::to_usage).collect::<Vec<_>>());
    entry
}

/// `app` 1.0.0 depends on `motor` 1.2.0, which depends on `units` 1.0.0.
fn lockfile() -> Lockfile {
    let root = LockedProject::new(app("1.0.0", &[]).project(), Vec::new(), vec![iri("motor")]);
    let motor = release("motor", "1.2.0", &["units ^1"]);
    Lockfile::new(vec![root, motor, release("units", "1.0.0", &[])]).unwrap()
}

fn find_problem(lockfile: &Lockfile, member: Member) -> Option<String> {
    why_invalid(lockfile, &locals(member), &ManifestConstraints::default(), false)
}

#[test]
fn a_lockfile_is_valid_until_the_manifest_contradicts_it() {
    for (version, dependencies, expected) in [
        ("1.0.0", &["motor ^1"][..], None),
        ("1.0.0", &["motor >=1.2"], None),
        ("1.0.0", &["motor ^2"], Some("depends on acme/motor ^2, but 1.2.0 is locked")),
        ("1.0.0", &["motor ^1", "gears 1"], Some("acme/gears ^1, which is not in the lockfile")),
        ("1.0.0", &["motor ^1", "units ^1"], Some("`acme/units` was added")),
        ("1.0.0", &[], Some("`acme/motor` was removed")),
        ("1.1.0", &["motor ^1"], Some("has changed from `1.0.0` to `1.1.0`")),
    ] {
        match (find_problem(&lockfile(), app(version, dependencies)), expected) {
            (Some(found), Some(expected)) => assert!(found.contains(expected), "{found}"),
            (found, expected) => assert_eq!(found.as_deref(), expected),
        }
    }
}

#[test]
fn a_lockfile_that_contradicts_itself_is_invalid() {
    let problem_after = |edit: &dyn Fn(&mut Vec<LockedProject>)| {
        let mut lockfile = lockfile();
        edit(&mut lockfile.projects);
        find_problem(&lockfile, app("1.0.0", &["motor ^1"]))
    };
    let unused = problem_after(&|projects| projects.push(release("gears", "1.0.0", &[])));
    assert_eq!(unused.unwrap(), "nothing depends on acme/gears any more");
    let too_new = problem_after(&|projects| projects[2] = release("units", "2.0.0", &[]));
    assert!(too_new.unwrap().contains("acme/units ^1"));
    let no_source = problem_after(&|projects| projects[2].sources.clear());
    assert_eq!(no_source.unwrap(), "the source of acme/units has changed");
    assert_eq!(
        problem_after(&|projects| drop(projects.remove(0))).unwrap(),
        "`app` is not in the lockfile"
    );
}

#[test]
fn an_archive_at_any_url_is_valid_only_if_it_names_its_custom_index() {
    let mut lockfile = lockfile();
    let location = Location::web("https://vault.invalid/1").unwrap();
    let source = Source::archive(location, ArchivePin::new(1, Digest::of("")), None);
    lockfile.projects[2].sources = vec![source];
    assert!(find_problem(&lockfile, app("1.0.0", &["motor ^1"])).is_some());
    lockfile.projects[2].custom_index = Some("vault".to_owned());
    assert_eq!(find_problem(&lockfile, app("1.0.0", &["motor ^1"])), None);
}

#[test]
fn a_new_version_of_the_users_project_is_locked_without_solving() {
    let bumped = app("1.1.0", &["motor ^1"]);
    let edited =
        with_local_edits(&lockfile(), &locals(bumped.clone()), &Default::default()).unwrap();
    assert_eq!(edited.projects[0].version, "1.1.0");
    assert_eq!(edited.projects[1..], lockfile().projects[1..]);
    assert_eq!(find_problem(&edited, bumped), None);
}

#[test]
fn an_update_unlocks_the_named_projects_and_marks_their_dependents() {
    let (state, locals) = (LockfileState::Current(lockfile()), locals(app("1.0.0", &["motor ^1"])));
    let names = |iris: rustc_hash::FxHashSet<Iri>| {
        let mut names: Vec<_> = iris.iter().map(|iri| iri.names().unwrap().1).collect();
        names.sort_unstable();
        names.join(" ")
    };
    for (upgrade, resolution, updating, dependents) in [
        (Upgrade::Nothing, Resolution::Highest, "", ""),
        (Upgrade::These(vec![iri("motor")]), Resolution::Highest, "motor", ""),
        (Upgrade::These(vec![iri("units")]), Resolution::Highest, "units", "motor"),
        (Upgrade::Everything, Resolution::Highest, "motor units", "motor"),
        (Upgrade::Nothing, Resolution::Lowest, "motor units", "motor"),
    ] {
        let policy =
            policy(&Settings { resolution, ..Settings::default() }, &state, &locals, &upgrade);
        assert_eq!(policy.locked_versions[&iri("motor")], [Version::new(1, 2, 0)]);
        assert_eq!(names(policy.updating), updating, "{upgrade:?}");
        assert_eq!(names(policy.dependents_of_updating), dependents, "{upgrade:?}");
    }
}

#[test]
fn the_command_decides_which_projects_may_change_index_and_what_is_revalidated() {
    use IndexMobility::{Ahead, Anywhere, SameFiles, Stay};
    let (state, locals) = (LockfileState::Current(lockfile()), locals(app("1.0.0", &["motor ^2"])));
    let units = || Upgrade::These(vec![iri("units")]);
    for (upgrade, switch_index, of_units, of_motor, revalidates_all) in [
        (Upgrade::Nothing, false, Stay, Stay, false),
        (Upgrade::Nothing, true, SameFiles, SameFiles, true),
        (units(), false, Ahead, Stay, false),
        (units(), true, Anywhere, Stay, true),
        (Upgrade::Everything, false, Ahead, Ahead, false),
    ] {
        let policy = policy(&Settings::default(), &state, &locals, &upgrade);
        let request = ResolveRequest { upgrade, switch_index, ..ResolveRequest::default() };
        let moves = request.moves(&locals, &policy);
        assert_eq!([moves.of(&iri("units")), moves.of(&iri("motor"))], [of_units, of_motor]);
        assert_eq!(moves.excluded_pins, [iri("motor")]);
        assert_eq!(matches!(request.refresh(), Refresh::Everything), revalidates_all);
    }
}

#[test]
fn the_newest_version_is_stable_unless_a_pre_release_is_locked() {
    let mut releases = ["3.0.0", "2.0.0-rc.1", "1.1.0"].map(|it| Release::new(it.parse().unwrap()));
    releases[0].status = Status::Yanked;
    for (listed, locked, expected) in [
        (&releases[..], "1.0.0", Some("1.1.0")),
        (&releases[..], "1.0.0-rc.1", Some("2.0.0-rc.1")),
        (&releases[..2], "1.0.0", Some("2.0.0-rc.1")),
        (&releases[..1], "1.0.0", None),
    ] {
        let found = newest(listed, &locked.parse().unwrap()).map(Version::to_string);
        assert_eq!(found.as_deref(), expected, "{locked}");
    }
}
