//! A table of configurations and answers, with the places that are asked and the outcome.

use super::*;

/// Runs the rule, and describes the result as `places asked => outcome`.
///
/// `command` is a need followed by options. `places` lists the configured indexes as words of facts,
/// and then any of `locked-index`, `source` and `cache`. Each ends with what the place has.
fn run(command: &str, places: &[&str]) -> String {
    let has = |text: &str, word: &str| text.split(' ').any(|own| own == word);
    let mobility = match command.split(' ').next().unwrap() {
        "files" => None,
        "lock" => Some(IndexMobility::Stay),
        "update" => Some(IndexMobility::Ahead),
        "lock-switch" => Some(IndexMobility::SameFiles),
        "update-switch" => Some(IndexMobility::Anywhere),
        other => panic!("{other}"),
    };
    let strategy = if has(command, "merge") { IndexStrategy::Merge } else { IndexStrategy::First };
    let is_outgrown = has(command, "outgrown");
    let mut question = Question {
        indexes: Vec::new(),
        home: if has(command, "own-url") {
            HomeKind::OwnUrl
        } else {
            HomeKind::Index {
                is_tree: !has(command, "legacy"),
                is_directory: has(command, "directory"),
            }
        },
        has_digest: !has(command, "no-digest"),
        need: mobility.map_or(Need::Files, |mobility| {
            Need::Versions(VersionsNeed { mobility, strategy, is_outgrown, may_ask_public: true })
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
        let place = role.err().unwrap_or(Place::Configured(question.indexes.len()));
        question.indexes.extend(role.map(|role| IndexFacts {
            role,
            is_public: role == IndexRole::BuiltIn || has(facts, "public"),
            is_directory: has(facts, "directory"),
            is_home: has(facts, "home"),
            reserves: has(facts, "reserves"),
        }));
        let offer = match offer {
            "pinned" => Offer::Pinned,
            "other files" => Offer::OtherFiles,
            "other versions" => Offer::OtherVersions,
            "lagging" => Offer::Lagging,
            "nothing" => Offer::Nothing,
            "down" => Offer::Unreachable,
            "bad listing" => Offer::InvalidListing,
            "bad settings" => Offer::InvalidIndex,
            other => panic!("{other}"),
        };
        let (has_home_root, is_unconfirmed) = (has(facts, "root"), has(command, "offline"));
        known.push(Answer { place, offer, has_home_root, is_unconfirmed });
    }

    let name = |place: Place| match place {
        Place::Configured(position) => position.to_string(),
        Place::LockedIndex => "locked-index".to_owned(),
        Place::LockedSource => "source".to_owned(),
        Place::Cache => "cache".to_owned(),
    };
    let mut answers = Vec::<Answer>::new();
    let outcome = loop {
        match select(&question, &answers) {
            Step::Ask(place) => match known.iter().find(|answer| answer.place == place) {
                Some(answer) => answers.push(*answer),
                None => break format!("asks {}", name(place)),
            },
            Step::Use(Choice { place, relation, rule, is_behind, pooled }) => {
                let behind = if is_behind { " behind" } else { "" };
                let pool = if pooled.is_empty() { String::new() } else { format!(" {pooled:?}") };
                break format!("{} {relation:?} {rule:?}{behind}{pool}", name(place));
            }
            Step::Fail(Failure::HomeFailed(place)) => break format!("HomeFailed {}", name(place)),
            Step::Fail(Failure::IndexFailed(place)) => {
                break format!("IndexFailed {}", name(place));
            }
            Step::Fail(failure) => break format!("{failure:?}"),
        }
    };
    let asked: Vec<_> = answers.iter().map(|answer| name(answer.place)).collect();
    format!("{} => {outcome}", asked.join(" "))
}

fn check(table: &[(&str, &[&str], &str)]) {
    for (command, places, expected) in table {
        assert_eq!(run(command, places), *expected, "{command}: {places:?}");
    }
}

#[test]
#[rustfmt::skip]
fn a_pin_stays_with_its_home_or_a_mirror() {
    check(&[
        ("lock", &["explicit home: pinned", "default: pinned"], "0 => 0 Own Keep"),
        ("lock", &["explicit root: pinned"], "0 => 0 Own Keep"),
        ("lock", &["explicit: pinned", "default home: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["explicit: other files", "default home: pinned"], "0 1 => 1 Own Keep"),
        ("lock", &["explicit: down", "explicit: bad listing", "default home: pinned"], "0 1 2 => 2 Own Keep"),
        ("lock", &["explicit: bad settings", "default home: pinned"], "0 => IndexFailed 0"),
        ("lock", &["explicit home: down", "default: pinned"], "0 1 => 1 Mirror Keep"),
        ("lock", &["explicit home: down", "default: other files"], "0 1 => HomeFailed 0"),
        ("lock", &["explicit home: nothing", "default: other versions"], "0 1 => NotFound"),
        ("lock", &["default: pinned", "locked-index: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["default: other files", "locked-index: pinned"], "0 locked-index => locked-index Own Keep"),
        ("lock", &["replaced home: pinned", "locked-index: down"], "locked-index => HomeFailed locked-index"),
        ("lock", &["locked-index: pinned"], " => NotFound"),
    ]);
}

#[test]
#[rustfmt::skip]
fn stale_data_does_not_prove_that_a_pinned_version_is_gone() {
    check(&[
        ("lock", &["default home: other versions"], "0 => 0 Own Keep behind"),
        ("update", &["default home: other versions"], "0 => 0 Own Relocate behind"),
        ("lock", &["explicit home: other versions", "default: pinned"], "0 1 => 1 Mirror Keep"),
        ("update", &["explicit home: other versions", "default: other versions"], "0 1 => 0 Own Relocate behind"),
        ("lock legacy", &["default home: other versions"], "0 => 0 Own Keep"),
        ("lock legacy offline", &["default home: other versions"], "0 => 0 Own Keep behind"),
        ("lock offline", &["default home: nothing"], "0 => 0 Own Keep behind"),
        ("update-switch", &["default home: other versions"], "0 => 0 Own Relocate"),
        ("update-switch offline", &["default home: other versions"], "0 => 0 Own Relocate behind"),
        ("update", &["explicit: lagging", "default home: pinned"], "0 1 => 1 Own Relocate"),
        ("update", &["explicit: lagging", "default home: down"], "0 1 => HomeFailed 1"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_project_changes_index_only_on_request() {
    check(&[
        ("update", &["explicit: other versions", "default home: pinned"], "0 => 0 Other Relocate"),
        ("update", &["explicit: pinned", "default home: pinned"], "0 => 0 Mirror Keep"),
        ("update", &["explicit: down", "default home: pinned"], "0 => IndexFailed 0"),
        ("update", &["default: other versions", "default home: pinned"], "0 => 0 Other Relocate"),
        ("update", &["default: other versions", "locked-index: pinned"], "0 locked-index => locked-index Own Relocate"),
        ("update", &["explicit home: down", "explicit: other versions"], "0 1 => HomeFailed 0"),
        ("lock-switch", &["explicit: other files", "default: pinned"], "0 1 => 1 Mirror Relocate"),
        ("lock-switch", &["default: other files", "locked-index: pinned"], "0 => NowhereToSwitch"),
        ("lock-switch", &["explicit: down", "default: pinned"], "0 => IndexFailed 0"),
        ("lock-switch no-digest", &["default: other files"], "0 => 0 Other Relocate"),
        ("update-switch", &["explicit: nothing", "default: other files"], "0 1 => 1 Other Replace"),
        ("update-switch", &["default: nothing", "locked-index: pinned"], "0 => NotFound"),
    ]);
}

#[test]
#[rustfmt::skip]
fn the_public_index_is_not_asked_for_a_project_from_elsewhere() {
    check(&[
        ("lock", &["built-in home: pinned"], "0 => 0 Own Keep"),
        ("update", &["explicit public: pinned", "locked-index: down"], "locked-index => HomeFailed locked-index"),
        ("update-switch", &["built-in: pinned"], " => NotFound"),
        ("update-switch", &["explicit public: other files"], "0 => 0 Other Replace"),
        ("files", &["built-in: pinned", "cache: nothing", "source: down"], "cache source => HomeFailed source"),
    ]);
}

#[test]
#[rustfmt::skip]
fn publishers_keep_a_project_to_their_indexes_or_a_mirror_in_a_directory() {
    check(&[
        ("lock", &["explicit: pinned", "replaced reserves home: pinned"], "1 => 1 Own Keep"),
        ("lock", &["default reserves: pinned", "default home: pinned"], "0 => 0 Mirror Keep"),
        ("lock", &["default reserves: other files", "default home: pinned"], "0 => ReservedElsewhere"),
        ("lock", &["explicit directory: pinned", "default reserves: nothing"], "1 => ReservedElsewhere"),
        ("lock", &["explicit directory: pinned", "default reserves: down"], "1 0 => 0 Mirror Keep"),
        ("lock", &["explicit: pinned", "default reserves home: down"], "1 => HomeFailed 1"),
        ("files", &["default reserves: nothing", "cache: pinned", "source: pinned"], "0 => ReservedElsewhere"),
        ("files", &["explicit directory: pinned", "default reserves home: down", "source: down"], "source 0 => 0 Mirror Keep"),
    ]);
}

#[test]
#[rustfmt::skip]
fn pooling_adds_other_indexes_only_where_the_pin_may_move() {
    let places = &["explicit: other versions", "default home: pinned", "built-in: pinned"];
    check(&[
        ("lock merge", places, "0 1 => 1 Own Keep"),
        ("lock merge outgrown", places, "0 1 => 1 Own Keep [0, 1]"),
        ("update merge", places, "0 1 => 1 Own Relocate [0]"),
        ("lock-switch merge", places, "0 1 => 1 Own Relocate"),
        ("update-switch merge", places, "0 => 0 Other Replace [0, 1]"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_project_from_its_own_url_stays_there() {
    check(&[
        ("lock own-url", &["explicit: other versions"], " => asks source"),
        ("lock own-url", &["default: pinned", "source: nothing"], "source 0 => 0 Mirror Keep"),
        ("lock own-url", &["default: other files", "source: nothing"], "source 0 => NotFound"),
        ("update own-url", &["default: other versions"], " => asks source"),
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
        ("files", &["explicit: pinned", "default home: pinned", "source: pinned"], "source => source Own Keep"),
        ("files", &["explicit home: pinned", "default: pinned", "source: down"], "source 1 => 1 Mirror Keep"),
        ("files", &["default home: pinned", "source: nothing"], "source 0 => 0 Own Keep"),
        ("files", &["default home: down", "source: nothing"], "source 0 => NotFound"),
        ("files", &["default: pinned", "cache: pinned"], "cache => cache Mirror Keep"),
        ("files", &["default: pinned", "cache: nothing", "source: pinned"], "cache 0 => 0 Mirror Keep"),
        ("files", &["default: bad settings", "cache: nothing", "source: pinned"], "cache 0 source => source Own Keep"),
        ("files", &["default: nothing", "cache: nothing", "source: nothing", "locked-index: other versions"], "cache 0 source locked-index => NotFound"),
        ("files directory", &["default: pinned", "source: pinned"], "source => source Own Keep"),
        ("files", &["source: nothing"], "source => NotFound"),
    ]);
}
