//! Tests which index or local project is selected for an IRI, using in-memory indexes.

use std::sync::Arc;

use semver::Version;

use super::{LocalProjects, Pin, PinOrigin, PinnedFiles, Pins, indexes_in_order, list_project};
use crate::index::{CustomIndex, IndexUrl, MemoryEnvironment, Refresh};
use crate::model::{Iri, Manifest, ProjectInfo, Usage};
use crate::workspace::Member;
use crate::{CacheMode, IndexStrategy, Session, Settings, Silent};

fn iri(text: &str) -> Iri {
    Iri::from_argument(text).unwrap()
}

fn pin(major: u64, origin: IndexUrl) -> Pin {
    let version = Version::new(major, 0, 0);
    Pin {
        version,
        files: PinnedFiles::Unknown,
        origin: PinOrigin::Index(origin),
        is_from_tree: false,
    }
}

fn pins(locked: Option<Pin>) -> Pins {
    let mut pins = Pins::default();
    if let Some(pin) = locked {
        pins.insert(iri("acme/units"), pin);
    }
    pins
}

/// `first` has acme/units 1 and 2, and `second` has 2 and 3.
fn session(index_strategy: IndexStrategy) -> Session {
    let mut settings =
        Settings { no_config: true, no_index: true, index_strategy, ..Settings::default() };
    settings.network.cache = CacheMode::Off;
    for (name, majors) in [("first", [1, 2]), ("second", [2, 3])] {
        let mut index = MemoryEnvironment::default();
        for major in majors {
            index.add(iri("acme/units"), Version::new(major, 0, 0), &[]);
        }
        settings.custom_indexes.push(CustomIndex::new(name, index));
    }
    Session::new(settings, Arc::new(Silent)).unwrap()
}

#[tokio::test]
async fn the_first_index_is_used_unless_indexes_are_merged_or_the_project_is_locked() {
    for (strategy, locked, expected) in [
        (IndexStrategy::First, None, "2 first, 1 first"),
        (IndexStrategy::Merge, None, "3 second, 2 first, 1 first"),
        (IndexStrategy::First, Some(pin(3, IndexUrl::custom("second"))), "3 second, 2 second"),
    ] {
        let session = session(strategy);
        let indexes =
            session.indexes(&session.config(None).unwrap(), pins(locked), Refresh::Nothing);
        let listed = list_project(&indexes, &iri("acme/units")).await.unwrap().unwrap();
        let describe = |release: &crate::Release| {
            format!("{} {}", release.version.major, listed.custom_index(&release.version).unwrap())
        };
        assert_eq!(listed.releases.iter().map(describe).collect::<Vec<_>>().join(", "), expected);
        assert!(list_project(&indexes, &iri("acme/absent")).await.unwrap().is_none());
    }
}

#[tokio::test]
async fn the_public_index_is_not_queried_for_a_project_that_is_locked_from_another_index() {
    let mut session = session(IndexStrategy::First);
    session.settings.no_index = false;
    let config = session.config(None).unwrap();
    for (locked, expected) in [(None, 3), (Some(pin(1, IndexUrl::custom("first"))), 2)] {
        let indexes = session.indexes(&config, pins(locked), Refresh::Nothing);
        let searched = indexes_in_order(&indexes, Some(&iri("acme/units"))).await;
        let is_public: Vec<_> = searched.iter().map(|index| index.url().is_public()).collect();
        assert_eq!(is_public, [false, false, true][..expected]);
    }
}

#[test]
fn the_higher_of_two_locked_versions_is_kept() {
    for majors in [[1, 2], [2, 1]] {
        let mut pins = Pins::default();
        for major in majors {
            pins.insert(iri("acme/units"), pin(major, IndexUrl::custom("any")));
        }
        assert_eq!(pins.get(&iri("acme/units")).unwrap().version.major, 2);
    }
}

fn member(name: &str, iris: &[&str]) -> Member {
    let info = ProjectInfo {
        name: name.to_owned(),
        publisher: Some("acme".to_owned()),
        version: "1.0.0".to_owned(),
        ..ProjectInfo::default()
    };
    let iris = iris.iter().map(|text| iri(text)).collect();
    Member {
        directory: format!("/{name}").into(),
        iris,
        manifest: Manifest::new(info, Default::default()),
    }
}

#[test]
fn every_identifier_of_a_member_maps_to_its_first_identifier() {
    let members = [member("units", &["urn:units", "urn:old-units"]), member("motor", &[])];
    let locals = LocalProjects::gather(&Silent, &members, &[]).unwrap();
    for (written, key, is_local) in [
        ("urn:units", "urn:units", true),
        ("urn:old-units", "urn:units", true),
        ("pkg:sysand/acme/units", "urn:units", true),
        ("pkg:sysand/acme/motor", "acme/motor", true),
        ("pkg:sysand/acme/gears", "acme/gears", false),
    ] {
        let usage = Usage::Resource { resource: written.to_owned(), constraint: None };
        assert_eq!(locals.requirement(&usage).unwrap().iri, iri(key));
        assert_eq!(locals.local(&iri(key)).is_some(), is_local, "{written}");
    }
}

#[test]
fn two_members_may_not_share_an_identifier() {
    let members = [member("units", &["urn:same"]), member("motor", &["urn:same"])];
    let error = LocalProjects::gather(&Silent, &members, &[]).err().unwrap();
    assert_eq!(error.message(), "two workspace members have the same IRI `urn:same`");
}
