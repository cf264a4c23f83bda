//! Tests which places are queried, and the outcome, for tables of configurations and responses.

use super::*;

/// Runs the rule, and describes the result as `places queried => outcome`.
///
/// `command` is a command name followed by options. `places` lists the configured indexes, each as
/// a role followed by properties, and then any of `locked-index`, `source` and `cache`. Each place
/// ends with a colon and its response.
fn run(command: &str, places: &[&str]) -> String {
    let has = |text: &str, word: &str| text.split(' ').any(|candidate| candidate == word);
    let mobility = match command.split(' ').next().unwrap() {
        "files" => None,
        "lock" => Some(IndexMobility::Stay),
        "update" => Some(IndexMobility::Ahead),
        "lock-switch" => Some(IndexMobility::SameFiles),
        "update-switch" => Some(IndexMobility::Anywhere),
        other => panic!("{other}"),
    };
    let strategy = if has(command, "merge") { IndexStrategy::Merge } else { IndexStrategy::First };
    let is_pin_excluded = has(command, "excluded");
    let mut query = Query {
        indexes: Vec::new(),
        origin: if has(command, "own-url") {
            OriginKind::OwnUrl
        } else {
            OriginKind::Index {
                is_tree: !has(command, "legacy"),
                is_directory: has(command, "directory"),
            }
        },
        has_digest: !has(command, "no-digest"),
        need: mobility.map_or(Need::Files, |mobility| {
            Need::Versions(VersionsNeed {
                mobility,
                strategy,
                is_pin_excluded,
                may_query_public: true,
            })
        }),
    };

    let mut known = Vec::new();
    for text in places {
        let (facts, offer) = text.split_once(": ").unwrap();
        let role = match facts.split(' ').next().unwrap() {
            "explicit" => Ok(IndexRole::Explicit),
            "default" => Ok(IndexRole::Default),
            "built-in" => Ok(IndexRole::BuiltIn),
            "replaced" => Ok(IndexRole::Replaced),
            "locked-index" => Err(Place::LockedIndex),
            "source" => Err(Place::LockedSource),
            "cache" => Err(Place::Cache),
            other => panic!("{other}"),
        };
        let place = role.err().unwrap_or(Place::Configured(query.indexes.len()));
        query.indexes.extend(role.map(|role| IndexFacts {
            role,
            is_public: role == IndexRole::BuiltIn || has(facts, "public"),
            is_directory: has(facts, "directory"),
            is_origin: has(facts, "origin"),
            reserves: has(facts, "reserves"),
        }));
        let offer = match offer {
            "pinned" => LookupResult::Pinned,
            "other files" => LookupResult::OtherFiles,
            "other versions" => LookupResult::OtherVersions,
            "older versions" => LookupResult::OlderVersions,
            "nothing" => LookupResult::Nothing,
            "down" => LookupResult::Unreachable,
            "bad listing" => LookupResult::InvalidListing,
            "bad settings" => LookupResult::InvalidIndex,
            other => panic!("{other}"),
        };
        let (has_origin_root, is_unvalidated) = (has(facts, "root"), has(command, "offline"));
        known.push(Response { place, offer, has_origin_root, is_unvalidated });
    }

    let name = |place: Place| match place {
        Place::Configured(position) => position.to_string(),
        Place::LockedIndex => "locked-index".to_owned(),
        Place::LockedSource => "source".to_owned(),
        Place::Cache => "cache".to_owned(),
    };
    let mut responses = Vec::<Response>::new();
    let outcome = loop {
        match select(&query, &responses) {
            Step::Request(place) => match known.iter().find(|response| response.place == place) {
                Some(response) => responses.push(*response),
                None => break format!("queries {}", name(place)),
            },
            Step::Use(Choice { place, relation, rule, is_stale, merged }) => {
                let behind = if is_stale { " behind" } else { "" };
                let merged_list =
                    if merged.is_empty() { String::new() } else { format!(" {merged:?}") };
                break format!("{} {relation:?} {rule:?}{behind}{merged_list}", name(place));
            }
            Step::Fail(Failure::OriginFailed(place)) => {
                break format!("OriginFailed {}", name(place));
            }
            Step::Fail(Failure::IndexFailed(place)) => {
                break format!("IndexFailed {}", name(place));
            }
            Step::Fail(failure) => break format!("{failure:?}"),
        }
    };
    let queried: Vec<_> = responses.iter().map(|response| name(response.place)).collect();
    format!("{} => {outcome}", queried.join(" "))
}

fn check(table: &[(&str, &[&str], &str)]) {
    for (command, places, expected) in table {
        assert_eq!(run(command, places), *expected, "{command}: {places:?}");
    }
}

#[test]
#[rustfmt::skip]
fn a_locked_project_stays_with_its_origin_or_a_mirror() {
    check(&[
        ("lock", &["explicit origin: pinned", "default: pinned"], "0 => 0 Origin Keep"),
        ("lock", &["explicit root: pinned"], "0 => 0 Origin Keep"),
        ("lock", &["explicit: pinned", "default origin: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["explicit: other files", "default origin: pinned"], "0 1 => 1 Origin Keep"),
        ("lock", &["explicit: down", "explicit: bad listing", "default origin: pinned"], "0 1 2 => 2 Origin Keep"),
        ("lock", &["explicit: bad settings", "default origin: pinned"], "0 => IndexFailed 0"),
        ("lock", &["explicit origin: down", "default: pinned"], "0 1 => 1 Mirror Keep"),
        ("lock", &["explicit origin: down", "default: other files"], "0 1 => OriginFailed 0"),
        ("lock", &["explicit origin: nothing", "default: other versions"], "0 1 => NotFound"),
        ("lock", &["default: pinned", "locked-index: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["default: other files", "locked-index: pinned"], "0 locked-index => locked-index Origin Keep"),
        ("lock", &["replaced origin: pinned", "locked-index: down"], "locked-index => OriginFailed locked-index"),
        ("lock", &["locked-index: pinned"], " => NotFound"),
    ]);
}

#[test]
#[rustfmt::skip]
fn stale_data_does_not_prove_that_a_locked_version_is_gone() {
    check(&[
        ("lock", &["default origin: other versions"], "0 => 0 Origin Keep behind"),
        ("update", &["default origin: other versions"], "0 => 0 Origin Relocate behind"),
        ("lock", &["explicit origin: other versions", "default: pinned"], "0 1 => 1 Mirror Keep"),
        ("update", &["explicit origin: other versions", "default: other versions"], "0 1 => 0 Origin Relocate behind"),
        ("lock legacy", &["default origin: other versions"], "0 => 0 Origin Keep"),
        ("lock legacy offline", &["default origin: other versions"], "0 => 0 Origin Keep behind"),
        ("lock offline", &["default origin: nothing"], "0 => 0 Origin Keep behind"),
        ("update-switch", &["default origin: other versions"], "0 => 0 Origin Relocate"),
        ("update-switch offline", &["default origin: other versions"], "0 => 0 Origin Relocate behind"),
        ("update", &["explicit: older versions", "default origin: pinned"], "0 1 => 1 Origin Relocate"),
        ("update", &["explicit: older versions", "default origin: down"], "0 1 => OriginFailed 1"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_project_changes_index_only_on_request() {
    check(&[
        ("update", &["explicit: other versions", "default origin: pinned"], "0 => 0 Other Relocate"),
        ("update", &["explicit: pinned", "default origin: pinned"], "0 => 0 Mirror Keep"),
        ("update", &["explicit: down", "default origin: pinned"], "0 => IndexFailed 0"),
        ("update", &["default: other versions", "default origin: pinned"], "0 => 0 Other Relocate"),
        ("update", &["default: other versions", "locked-index: pinned"], "0 locked-index => locked-index Origin Relocate"),
        ("update", &["explicit origin: down", "explicit: other versions"], "0 1 => OriginFailed 0"),
        ("lock-switch", &["explicit: other files", "default: pinned"], "0 1 => 1 Mirror Relocate"),
        ("lock-switch", &["default: other files", "locked-index: pinned"], "0 => NoSwitchTarget"),
        ("lock-switch", &["explicit: down", "default: pinned"], "0 => IndexFailed 0"),
        ("lock-switch no-digest", &["default: other files"], "0 => 0 Other Relocate"),
        ("update-switch", &["explicit: nothing", "default: other files"], "0 1 => 1 Other Replace"),
        ("update-switch", &["default: nothing", "locked-index: pinned"], "0 => NotFound"),
    ]);
}

#[test]
#[rustfmt::skip]
fn the_public_index_is_not_queried_for_a_project_from_another_index() {
    check(&[
        ("lock", &["built-in origin: pinned"], "0 => 0 Origin Keep"),
        ("update", &["explicit public: pinned", "locked-index: down"], "locked-index => OriginFailed locked-index"),
        ("update-switch", &["built-in: pinned"], " => NotFound"),
        ("update-switch", &["explicit public: other files"], "0 => 0 Other Replace"),
        ("files", &["built-in: pinned", "cache: nothing", "source: down"], "cache source => OriginFailed source"),
    ]);
}

#[test]
#[rustfmt::skip]
fn publishers_restrict_a_project_to_their_indexes_or_a_local_mirror() {
    check(&[
        ("lock", &["explicit: pinned", "replaced reserves origin: pinned"], "1 => 1 Origin Keep"),
        ("lock", &["default reserves: pinned", "default origin: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["default reserves: other files", "default origin: pinned"], "0 => ReservedElsewhere"),
        ("lock", &["explicit directory: pinned", "default reserves: nothing"], "1 => ReservedElsewhere"),
        ("lock", &["explicit directory: pinned", "default reserves: down"], "1 0 => 0 Mirror Keep"),
        ("lock", &["explicit: pinned", "default reserves origin: down"], "1 => OriginFailed 1"),
        ("files", &["default reserves: nothing", "cache: pinned", "source: pinned"], "0 => ReservedElsewhere"),
        ("files", &["explicit directory: pinned", "default reserves origin: down", "source: down"], "source 0 => 0 Mirror Keep"),
    ]);
}

#[test]
#[rustfmt::skip]
fn merging_adds_other_indexes_only_if_the_locked_version_may_change() {
    let places = &["explicit: other versions", "default origin: pinned", "built-in: pinned"];
    check(&[
        ("lock merge", places, "0 1 => 1 Origin Keep"),
        ("lock merge excluded", places, "0 1 => 1 Origin Keep [0, 1]"),
        ("update merge", places, "0 1 => 1 Origin Relocate [0]"),
        ("lock-switch merge", places, "0 1 => 1 Origin Relocate"),
        ("update-switch merge", places, "0 => 0 Other Replace [0, 1]"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_project_that_is_locked_from_its_own_url_keeps_that_url() {
    check(&[
        ("lock own-url", &["explicit: other versions"], " => queries source"),
        ("lock own-url", &["default: pinned", "source: nothing"], "source 0 => 0 Mirror Keep"),
        ("lock own-url", &["default: other files", "source: nothing"], "source 0 => NotFound"),
        ("update own-url", &["default: other versions"], " => queries source"),
        ("update own-url", &["explicit: other versions"], "0 => 0 Other Relocate"),
        ("lock-switch own-url", &["default: pinned"], "0 => 0 Mirror Relocate"),
        ("update-switch own-url", &["default: other files"], "0 => 0 Other Replace"),
        ("files own-url", &["default: pinned", "source: down"], "source 0 => 0 Mirror Keep"),
    ]);
}

#[test]
#[rustfmt::skip]
fn files_come_from_the_locked_url_unless_only_the_lockfile_names_its_host() {
    check(&[
        ("files", &["explicit: pinned", "default origin: pinned", "source: pinned"], "source => source Origin Keep"),
        ("files", &["explicit origin: pinned", "default: pinned", "source: down"], "source 1 => 1 Mirror Keep"),
        ("files", &["default origin: pinned", "source: nothing"], "source 0 => 0 Origin Keep"),
        ("files", &["default origin: down", "source: nothing"], "source 0 => NotFound"),
        ("files", &["default: pinned", "cache: pinned"], "cache => cache Mirror Keep"),
        ("files", &["default: pinned", "cache: nothing", "source: pinned"], "cache 0 => 0 Mirror Keep"),
        ("files", &["default: bad settings", "cache: nothing", "source: pinned"], "cache 0 source => source Origin Keep"),
        ("files", &["default: nothing", "cache: nothing", "source: nothing", "locked-index: other versions"], "cache 0 source locked-index => NotFound"),
        ("files directory", &["default: pinned", "source: pinned"], "source => source Origin Keep"),
        ("files", &["source: nothing"], "source => NotFound"),
    ]);
}
